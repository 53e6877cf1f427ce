"""Imports point the way that docs/architecture.md says."""

import re
from pathlib import Path

import pytest

import csimaging

PACKAGE = Path(csimaging.__file__).parent
MAY_IMPORT = {
    "core": [],
    "operators": ["core"],
    "transforms": ["core"],
    "solvers": ["core"],
    "io": ["core"],
    "pipeline": ["core", "io", "analysis.metrics"],
    "analysis": ["core", "pipeline.adapters"],
    "report": ["core", "io", "pipeline", "analysis"],
    "testing": ["core", "pipeline"],
    "scaffold": ["core", "io"],
    "cli": ["core", "io", "pipeline", "analysis", "report", "testing", "scaffold"],
}


def imports(file):
    return re.findall(r"^\s*(?:from|import) csimaging\.([\w.]+)", file.read_text(), re.MULTILINE)


@pytest.mark.parametrize("folder", [it.parent.name for it in sorted(PACKAGE.glob("*/__init__.py"))])
def test_a_folder_imports_only_those_below_it(folder):
    found = {name for file in (PACKAGE / folder).rglob("*.py") for name in imports(file)}
    assert found
    assert not {name for name in found if not name.startswith((folder, *MAY_IMPORT[folder]))}


def test_the_metrics_rest_on_the_core_alone():
    assert {name.split(".")[0] for name in imports(PACKAGE / "analysis/metrics.py")} == {"core"}
