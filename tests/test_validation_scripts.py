"""Every script behind reports/ imports, so that a renamed name cannot break one unnoticed."""

import importlib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "pipelines" / "validation"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py"))


def test_the_scripts_are_found():
    assert "calibration_groups" in NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_script_imports(name, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    assert Path(importlib.import_module(name).__file__).parent == FOLDER
