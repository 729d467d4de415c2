import ast
import subprocess
import sys
from pathlib import Path

import pytest

import mmc

PACKAGE = Path(mmc.__file__).parent
MAY_IMPORT = {
    "core": set(),
    "metrics": set(),
    "datasets": set(),
    "pp": {"core"},
    "tl": {"core", "pp"},
    "pl": {"metrics"},
    "benchmark": {"core", "datasets", "metrics", "pp", "tl"},
    "cli": {"benchmark", "datasets", "metrics", "pl", "pp", "tl"},
}
HEAVY = {"matplotlib", "scanpy", "spatialdata", "squidpy"}


def imported_names(files):
    """Every dotted name that the files import, inside functions too."""
    names = set()
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


def parts_imported(files):
    names = {name.split(".")[1] for name in imported_names(files) if name.startswith("mmc.")}
    return names & MAY_IMPORT.keys()


def test_every_subpackage_has_a_rule():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == MAY_IMPORT.keys()


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_point_against_the_flow_of_data(part):
    assert parts_imported((PACKAGE / part).rglob("*.py")) <= MAY_IMPORT[part] | {part}


def test_shared_modules_import_nothing_above_the_core():
    assert parts_imported(PACKAGE.glob("_[a-z]*.py")) <= {"core"}


def test_the_core_knows_nothing_of_anndata():
    names = imported_names((PACKAGE / "core").rglob("*.py"))
    assert not {name.split(".")[0] for name in names} & (HEAVY | {"anndata"})
    assert not any(name.startswith("mmc._fields") for name in names)


def test_light_imports_load_no_heavy_library():
    code = "import sys, mmc, mmc.core, mmc.metrics, mmc.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not set(loaded.stdout.split()) & HEAVY
