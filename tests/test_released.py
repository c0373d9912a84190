"""What a program written against a release relies on, beyond the public interface."""

from importlib import import_module
from pathlib import Path

import pytest

HERE = Path(__file__).parent
NAMES = [line.split() for line in (HERE / "released_names.txt").read_text().splitlines()]


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line[0])
def test_a_released_module_still_has_its_names(line):
    module = import_module(line[0])
    assert [name for name in line[1:] if not hasattr(module, name)] == []


def test_a_module_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("fmri_varme.core.nothing")
    with pytest.raises(ImportError):
        from fmri_varme.analysis.group import nothing  # noqa: F401
