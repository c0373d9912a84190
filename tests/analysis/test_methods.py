"""The contract of a method: every entry of the registry, and two toys, goes everywhere."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fmri_varme as fv
from fmri_varme.analysis.methods import REGISTRY, Method
from fmri_varme.core.stats import inference
from fmri_varme.core.stats.inference import Estimate, Inference
from fmri_varme.core.stats.thresholds import two_sided_p
from fmri_varme.io import tsv
from tests.analysis.subjects import REGIONS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOURCE, TARGET = "b0", "a1"


class Covariance(Method):
    """A toy with nothing but its estimate."""

    name = "covariance"

    def estimate(self, scan):
        values = np.vstack(scan.values)
        return products(self.name, values, values)


class CrossLag(Method):
    """A directed toy, with an inference of its own."""

    name = "crosslag"
    directed = True
    lagged = True
    inference = "bonferroni"

    def estimate(self, scan):
        values = np.vstack(scan.values)
        return products(self.name, values[1:], values[:-1])


def products(name, targets, sources):
    each = targets[:, :, None] * sources[:, None, :]
    mean, se = each.mean(axis=0), 1.5 * each.std(axis=0) / np.sqrt(len(each))
    return Estimate(name, mean, se, mean / se, ~np.eye(len(mean), dtype=bool))


def bonferroni(estimate, level):
    p = two_sided_p(estimate.evidence[estimate.once])
    return inference.Decision(p < level / len(p), 4.0)


TOYS = {toy.name: toy for toy in (Covariance(), CrossLag())}


@pytest.fixture
def _toys(monkeypatch):
    monkeypatch.setitem(inference.INFERENCES, "bonferroni", Inference(bonferroni))
    for name, toy in TOYS.items():
        monkeypatch.setitem(REGISTRY, name, toy)


def series(seed, weight=0.45):
    """Region b0 drives a1, both at the next frame and within the frame. Region c2 is empty."""
    transition, innovations = 0.5 * np.eye(9), np.eye(9)
    transition[4, 0] = innovations[4, 0] = innovations[0, 4] = weight
    values = fv.simulate_series(
        transition, 700, state_var=innovations, measurement_var=0.05, seed=seed
    )
    values[:, 8] = np.nan
    return fv.RegionSeries.from_array(values, regions=REGIONS, tr=1.0)


def assert_whole(result, name, folder):
    """The planted link is found, and tables, matrices, files, figures and the report have it."""
    method = REGISTRY[name]
    table = result.edges(name) if method.directed else result.pairs(name)
    ends = ["source", "target"] if method.directed else ["region_a", "region_b"]
    assert len(table) == (56 if method.directed else 28)
    row = table.set_index(ends).loc[SOURCE, TARGET]
    assert row["significant"]
    assert row["z"] > 0
    for value in ("estimate", "z", "p", "significant"):
        assert result.matrix(name, value).loc[TARGET, SOURCE] == row[value]
    assert row["p"] <= result.matrix(name, "q").loc[TARGET, SOURCE] <= 0.05
    assert result.matrix(name)["c2"].isna().all()
    assert result.modules(name)["n_significant"].sum() == table["significant"].sum()
    assert result.to_networkx(name).has_edge(SOURCE, TARGET)
    assert f"{name} test" in str(result)

    result.save(folder)
    loaded = fv.load_result(folder)
    pd.testing.assert_frame_equal(loaded.matrix(name, "q"), result.matrix(name, "q"))
    pd.testing.assert_frame_equal(loaded.modules(), result.modules())
    saved = tsv.read_tsv(folder / f"{method.noun}s.tsv")
    np.testing.assert_allclose(saved.get(f"{name}_z", saved.get("z")), table["z"], rtol=1e-8)

    assert fv.plot_matrix(loaded.network(name), figure=Figure()).axes
    page = fv.write_report(loaded, folder / "report.html").read_text(encoding="utf-8")
    assert f"{method.noun}s.tsv" in page
    assert SOURCE in page


@pytest.mark.usefixtures("_toys")
@pytest.mark.parametrize("name", [*REGISTRY, *TOYS])
def test_a_method_goes_everywhere(name, tmp_path):
    runs = [series(seed) for seed in range(7)]
    results = [fv.analyze(run, method=name, diagnostics=False) for run in runs[:2]]
    assert results[0].methods == [name]
    assert results[0].network().test.rule == REGISTRY[name].inference
    assert_whole(results[0], name, tmp_path / "subject")

    compared_by = REGISTRY[name].compared_by
    unlinked = fv.analyze(series(9, weight=0), method=name, diagnostics=False)
    comparison = fv.compare(results[0], unlinked)
    assert comparison.methods == [compared_by]
    assert list(comparison.side_tests) == [name]
    assert_whole(comparison, compared_by, tmp_path / "comparison")

    assert_whole(fv.group_test(runs, method=compared_by), compared_by, tmp_path / "group")

    features = fv.ConnectivityFeatures(name).set_output(transform="pandas").fit_transform(runs[:2])
    column = f"{SOURCE} {'->' if REGISTRY[name].directed else '--'} {TARGET}"
    expected = [result.matrix().loc[TARGET, SOURCE] for result in results]
    np.testing.assert_allclose(features[column], expected)


@pytest.mark.usefixtures("_toys")
def test_with_no_method_every_method_is_done_as_it_is_alone(tmp_path):
    results = [fv.analyze(series(seed), diagnostics=False) for seed in range(6)]
    assert set(results[0].methods) == set(REGISTRY)
    for test in (
        lambda **k: fv.compare(*results[:2], **k),
        lambda **k: fv.group_test(results, **k),
    ):
        whole = test()
        assert whole.methods == ["coupling", "correlation", "covariance", "robust", "crosslag"]
        assert whole.test.method == "robust"
        for name in whole.methods:
            alone = test(method=name)
            rows = (
                result.edges(name).drop(columns="direct", errors="ignore")
                for result in (whole, alone)
            )
            pd.testing.assert_frame_equal(*rows)
            pd.testing.assert_frame_equal(whole.modules(name), alone.modules(name))
        for kind, name in (("edges", "robust"), ("modules", "robust"), ("pairs", "coupling")):
            old = getattr(test(method=name), kind)()
            old = old.filter(regex="^(?!correlation_)")
            pd.testing.assert_frame_equal(getattr(whole, kind)()[list(old)], old)
        whole.save(tmp_path / whole.kind)
        pairs = tsv.read_tsv(tmp_path / whole.kind / "pairs.tsv")
        np.testing.assert_allclose(pairs["z"], whole.pairs("coupling")["z"], rtol=1e-8)
        np.testing.assert_allclose(pairs["correlation_z"], whole.pairs("correlation")["z"], 1e-8)


def test_a_method_may_see_the_whole_cohort(monkeypatch):
    class Centred(Covariance):
        def group_values(self, cohort):
            values = super().group_values(cohort)
            return values - values.mean(axis=0)

    monkeypatch.setitem(REGISTRY, "covariance", Centred())
    group = fv.group_test([series(seed) for seed in range(5)], method="covariance")
    np.testing.assert_allclose(group.pairs()["estimate"], 0, atol=1e-6)
