import numpy as np
import pytest

import fmri_varme as fv
from tests.analysis.subjects import SOURCE, TARGET, series, subject


@pytest.mark.parametrize("lags", [1, 2])
def test_a_planted_difference_is_found_with_its_sign(lags):
    first, second = (
        subject(seed, w, 2500, lags=lags, subject=str(seed)) for seed, w in ((0, 0), (1, 0.4))
    )
    found = fv.compare(first, second, fdr=0.01)
    edge = found.edges().query("significant")
    assert edge[["source", "target"]].to_numpy().tolist() == [["b0", "a1"]]
    assert edge["estimate"].item() < -0.2
    assert edge["z"].item() < 0
    top = found.modules().sort_values("pooled_p").iloc[0]
    assert (top["source_module"], top["target_module"], top["pooled_significant"]) == (
        "B",
        "A",
        True,
    )
    assert found.counts("robust").iloc[-1].tolist() == [
        "between modules",
        0,
        1,
        54,
        "0",
        "1",
        "robust",
    ]
    assert "two scans" in found.summary()["scope"]


def test_the_statistic_is_the_difference_over_its_standard_error():
    first, second = subject(0), subject(1)
    a, b = first.tests["robust"], second.tests["robust"]
    assert np.allclose(
        fv.compare(first, second).test.z, (a.estimate - b.estimate) / np.sqrt(a.se**2 + b.se**2)
    )


def test_two_scans_of_one_process_do_not_differ():
    pairs = [
        fv.compare(*(subject(2 * n + k, frames=300, method="robust") for k in (0, 1)))
        for n in range(30)
    ]
    assert sum(pair.test.significant.any() for pair in pairs) <= 3
    assert 0.005 < np.mean([pair.pooled.p < 0.05 for pair in pairs]) < 0.09


def test_usable_regions_are_reconciled_and_reported():
    first, second = subject(0, 0, unusable=[1]), subject(1, 0.6, unusable=[7])
    with pytest.warns(fv.DataWarning, match=r"b1 \(unusable in x\), c1 \(unusable in y\)"):
        found = fv.compare(first, second, labels=("x", "y"))
    assert len(found.edges()) == found.counts()["n_tested"].iloc[-2:].sum() == 42
    assert found.test.significant[TARGET, SOURCE]


def test_a_published_result_gets_the_same_test():
    published, both = (fv.compare(subject(0, method=m), subject(1)) for m in ("published", "both"))
    assert np.allclose(published.test.z, both.test.z)
    assert list(published.side_tests) == ["published"]


def test_results_that_cannot_be_compared():
    with pytest.raises(fv.InputError, match="different atlases"):
        fv.compare(subject(0), fv.analyze(series(1).values, method="robust", diagnostics=False))
    with pytest.raises(fv.InputError, match="lag"):
        fv.compare(subject(0), subject(1, lags=2))


def test_the_difference_is_named_by_what_sets_the_sides_apart():
    found = fv.compare(subject(0), subject(1), labels=("01 LANGUAGE", "02 LANGUAGE"))
    assert found.network().label == "01 minus 02"
