"""Checking warnings by their codes and values, so that their wording is free to change."""

from contextlib import contextmanager

import pytest

from fmri_varme.errors import DataWarning, notice_of


def codes(notices):
    return [notice.code for notice in notices]


def find(notices, code, **values):
    """The first notice with this code and at least these values. There must be one."""
    for notice in notices:
        if notice.code == code and values.items() <= notice.values.items():
            return notice
    pytest.fail(f"No {code} with {values} among {[(n.code, n.values) for n in notices]}")


@contextmanager
def warns(code, category=DataWarning, *, naming="", **values):
    """Like `pytest.warns`. The text must hold `naming`, such as a file or a remedy's flag."""
    with pytest.warns(category) as caught:
        yield
    issued = [notice_of(one.message) for one in caught if issubclass(one.category, category)]
    assert naming in find(issued, code, **values)
