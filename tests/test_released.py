"""What a program written against a release relies on, beyond the public interface."""

import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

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


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_pickled_estimators_load_test_and_predict():
    """released.pickle holds what release c314028 fitted to a synthetic series, and found."""
    saved = pickle.loads((HERE / "released.pickle").read_bytes())
    for model in saved["models"].values():
        fresh = clone(model).fit(saved["series"])
        np.testing.assert_allclose(fresh.transition_, model.transition_, atol=1e-9)
        assert model.score(saved["series"]) == pytest.approx(fresh.score(saved["series"]))
    for name, (test, significant, global_p) in saved["tests"].items():
        for found in (test, saved["models"][name].test()):
            np.testing.assert_allclose(found.z, test.z, atol=1e-9)
            np.testing.assert_array_equal(found.significant, significant)
            assert found.global_p == pytest.approx(global_p, rel=1e-6, abs=0)
