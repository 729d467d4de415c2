"""Describe the public surface of the installed mmc. Run it to pin a release:

python tests/release/surface.py FOLDER
"""

import argparse
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import mmc
from mmc.cli._arguments import parser

MODULES = ["benchmark", "cli", "core", "datasets", "io", "metrics", "pl", "pp", "tl"]


def arguments(function):
    return [
        f"{p.name}:{p.kind.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name, with its arguments if it can be called."""
    found = {f"settings.{name}": [] for name in dir(mmc.settings) if not name.startswith("_")}
    found |= {name: [] for name in dir(mmc)}
    for module in MODULES:
        imported = __import__(f"mmc.{module}", fromlist=["__all__"])
        for name in imported.__all__:
            value = getattr(imported, name)
            found[f"{module}.{name}"] = arguments(value) if callable(value) else []
            for method, member in inspect.getmembers(value, inspect.isfunction):
                # What scikit-learn supplies changes with its own releases.
                if not method.startswith("_") and member.__module__.startswith("mmc"):
                    found[f"{module}.{name}.{method}"] = arguments(member)
    return found


def flags():
    """Each flag or positional argument of each command, with what it takes."""
    root = parser()
    commands = next(a for a in root._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}".strip(): {
            "values": action.nargs,
            "default": action.default,
            "required": action.required and bool(action.option_strings),
            "choices": list(action.choices or []),
        }
        for name, command in {"": root, **commands.choices}.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def estimators():
    """Small fitted estimators, some rows, and what each answers for those rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50_100, 2)) + 8 * np.eye(3, 2)[np.arange(50_100) % 3]
    fitted = {
        "MMC": mmc.core.MMC(3, n_partitionings=20, noise=0.05).fit(X[:90]),
        "MMC with a shortcut": mmc.core.MMC(3, psi=8, tau="auto", n_partitionings=80).fit(X),
        "DMC": mmc.core.DMC(3).fit(X[:45]),
        "IsolationKernel": mmc.core.IsolationKernel(8, n_partitionings=20).fit(X[:90]),
        "GaussianKernel": mmc.core.GaussianKernel(2.0).fit(X[:30]),
    }
    large = fitted["MMC with a shortcut"]
    large.labels_ = large.labels_[:90].copy()  # keeps the file small
    rows = X[-30:].copy()
    return rows, {name: (model, answers(model, rows)) for name, model in fitted.items()}


def answers(model, rows):
    methods = ["predict", "transform"] if hasattr(model, "predict") else ["similarity", "mass"]
    public = {name: value for name, value in vars(model).items() if not name.startswith("_")}
    return public | {name: getattr(model, name)(rows) for name in methods}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for title, table in {"names": names(), "flags": flags()}.items():
        lines = (f"{json.dumps(name)}: {json.dumps(table[name])}" for name in sorted(table))
        (folder / f"{title}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "estimators.pickle").write_bytes(pickle.dumps(estimators(), protocol=4))
