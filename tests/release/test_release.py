"""What a release promised. Each folder here was written by `surface.py` and is never rewritten."""

import json
import pickle
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from sklearn.base import clone

import mmc

HERE = Path(__file__).parent
surface = run_path(str(HERE / "surface.py"))
pytestmark = pytest.mark.parametrize("release", ["7bf9a76", "72b9565", "5fe8dbc"])


def pinned(release, title):
    return json.loads((HERE / release / f"{title}.json").read_text())


def test_every_call_still_binds_with_the_same_defaults(release):
    now = surface["names"]()
    for name, then in pinned(release, "names").items():
        assert name in now
        positional = [argument for argument in then if "POSITIONAL" in argument]
        assert now[name][: len(positional)] == positional, name
        assert set(then) <= set(now[name]), name
        for added in set(now[name]) - set(then):
            assert ":KEYWORD_ONLY=" in added, f"{name}: a new argument must be an optional keyword"


def test_every_command_line_still_parses(release):
    now, then = surface["flags"](), pinned(release, "flags")
    for name, was in then.items():
        assert now[name]["values"] in (was["values"], "+" if was["values"] is None else ...), name
        assert now[name]["default"] == was["default"], name
        assert set(now[name]["choices"]) >= set(was["choices"]), name
    commands = {name.split()[0] for name in then}
    required = {name for name in now if now[name]["required"] and name.split()[0] in commands}
    assert required <= {name for name in then if then[name]["required"]}


def test_pickled_estimators_open_and_answer_as_they_did(release):
    rows, stored = pickle.loads((HERE / release / "estimators.pickle").read_bytes())
    assert {type(model).__name__ for model, _ in stored.values()} == set(mmc.core.__all__)
    assert stored["MMC with a shortcut"][0]._shortcut is not None
    for model, then in stored.values():
        now = surface["answers"](model, rows)
        for name in {"predict", "transform", "similarity", "mass"} & then.keys():
            np.testing.assert_allclose(now[name], then[name], atol=1e-5)
        refitted = clone(model).fit(rows)
        assert then.keys() <= surface["answers"](refitted, rows).keys()
        assert repr(model) == repr(refitted)
