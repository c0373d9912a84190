"""A group's tests from the whole network down, through the public interface."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

import fmri_varme as fv
from fmri_varme.core.cohort import constants, measures
from fmri_varme.io import tsv
from tests.analysis.subjects import REGIONS
from tests.notices import codes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.arange(24) % 2


def scan(seed, weight=0.0, frames=200, noise=0.3):
    """Slow signals that share a drive. With `weight`, the three regions of module A share more."""
    rng = np.random.default_rng(seed)
    slow = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((frames, 11)), axis=0)
    values = slow[:, :9] + 0.7 * slow[:, 9:10]
    values[:, 3:6] += weight * slow[:, 10:]
    return values + noise * rng.standard_normal(values.shape)


def group(scans, design=None, **options):
    options = {"atlas": REGIONS, "method": "correlation"} | options
    return fv.group_test(scans, None if design is None else pd.DataFrame(design), **options)


@pytest.fixture(scope="module")
def scans():
    return [scan(n, 1.2 * x) for n, x in enumerate(X)]


@pytest.fixture(scope="module")
def found(scans):
    return group(scans, {"group": np.array(["control", "patient"])[X]}, method=None)


def test_an_effect_is_found_at_every_level(found):
    assert found.omnibus_p < 0.01
    rows = found.omnibus().set_index("measure")
    assert list(rows.index) == ["correlation", "tangent", "noise_corrected", "coupling"]
    assert (rows["p"] < 0.01).all()
    assert (rows["cv_r"] > 0.5).all()
    regions = found.region_tests("tangent").nlargest(3, "z")
    assert set(regions["module"]) == {"A"}
    assert regions["significant"].all()
    for name in ("correlation", "tangent"):
        best = found.modules(name).nlargest(1, "omnibus_variance_explained").iloc[0]
        assert (best["module_a"], best["module_b"], best["omnibus_significant"]) == ("A", "A", True)
    pairs = found.pairs("correlation").query("module_a == module_b == 'A'")
    assert pairs["direct"].all()
    assert (pairs["cluster"] == 1).all()
    assert found.clusters().iloc[0]["significant"]
    assert "group" in found.answers()[0].lead


def test_a_coupling_that_one_group_has_is_direct():
    linked = np.zeros((9, 9))
    linked[1, 0] = 0.5
    runs = [fv.simulate_bold(linked * x, 1200, seed=n).series for n, x in enumerate(X[:12])]
    found = group(runs, {"x": X[:12]}, method=None)
    assert found.pairs().iloc[0]["significant"]
    assert found.pairs("correlation").iloc[0]["direct"]


def test_the_levels_are_saved_and_reported(found, tmp_path):
    found.save(tmp_path)
    loaded = fv.load_result(tmp_path)
    assert loaded.omnibus_p == loaded.summary()["omnibus_p"] == found.omnibus_p
    for table in ("omnibus", "region_tests", "clusters", "modules", "subject_values"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(found, table)())
    assert set(tsv.read_tsv(tmp_path / "region_tests.tsv")["measure"]) == set(
        found.omnibus()["measure"]
    )
    assert "tangent_omnibus_q" in tsv.read_tsv(tmp_path / "modules.tsv")
    page = fv.write_report(loaded, tmp_path / "report.html").read_text(encoding="utf-8")
    for name in ("omnibus", "regions-found", "module-pairs-found", "clusters-found"):
        assert f'id="{name}"' in page


@pytest.mark.parametrize("name", ["correlation", "coupling", "robust"])
def test_subject_values_are_what_was_modelled(found, name):
    values, table = found.subject_values(name), found.edges(name)
    difference = values[X == 1].mean() - values[X == 0].mean()
    np.testing.assert_allclose(difference, table["estimate"], atol=1e-5)
    link = " -> " if name == "robust" else " -- "
    assert list(values) == list(table.iloc[:, 0] + link + table.iloc[:, 1])


def test_large_values_lie_in_a_file_and_give_the_same(found, scans, monkeypatch):
    monkeypatch.setattr(constants, "IN_MEMORY", 1)
    large = group(scans, {"group": X})
    assert not isinstance(large.measures["tangent"].values, np.ndarray)
    copy = pickle.loads(pickle.dumps(large))
    pd.testing.assert_frame_equal(copy.subject_values("tangent"), found.subject_values("tangent"))
    pd.testing.assert_frame_equal(large.omnibus(), found.omnibus()[:3], rtol=1e-4)


def test_the_tangent_is_scipy_s_logarithm(found, scans):
    matrices = np.array([np.corrcoef(values.T) for values in scans])
    root = linalg.inv(linalg.sqrtm(0.7 * matrices.mean(axis=0) + 0.3 * np.eye(9)))
    expected = linalg.logm((root @ matrices[5] @ root + np.eye(9)) / 2)[np.triu_indices(9, 1)]
    np.testing.assert_allclose(found.subject_values("tangent").iloc[5], expected, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"effect": "x", "covariates": ["age", "site"]},
        {"effect": "x", "formula": "x + age + I(age ** 2)"},
        {"effect": "level"},
        {"effect": "x", "families": "family"},
    ],
    ids=["covariates", "formula", "levels", "families"],
)
def test_every_design_is_taken(scans, options):
    rng = np.random.default_rng(0)
    design = {
        "x": X,
        "age": rng.uniform(20, 40, 24),
        "site": rng.choice(list("abc"), 24),
        "level": np.array(list("pqrq"))[np.arange(24) % 4],
        "family": np.arange(24) // 2,
    }
    assert group(scans, design, **options).omnibus_p < 0.01
    unrelated = [scans[n] for n in rng.permutation(24)]
    assert group(unrelated, design, **options).omnibus_p > 0.01


def test_pairs_and_sessions_are_taken(scans):
    paired = group(scans[1:16:2], paired=scans[:16:2], labels=("drug", "placebo"))
    assert paired.omnibus_p == 1 / 2**7
    assert "between drug and placebo" in paired.answers()[0].lead
    assert paired.subject_values("correlation")["a0 -- a1"].min() > 0
    assert "under 0.12" in group(scans[1:8:2], paired=scans[:8:2]).answers()[0].text
    sessions = group({(f"{n // 2}", f"{n % 2}"): y for n, y in enumerate(scans)}, effect="session")
    assert sessions.omnibus_p < 0.01
    assert sessions.subject_values().index.names == ["subject", "session"]
    for bad, cause in (({"labels": ("a", "b")}, "paired"), ({"labels": "ab"}, "two names")):
        with pytest.raises(fv.InputError, match=cause):
            group(scans, **bad)


def test_white_noise_moves_the_correlation_and_not_the_corrected_row():
    p = []
    for repeat in range(8):
        noisy = group([scan([repeat, n], noise=0.3 + 0.7 * x) for n, x in enumerate(X)], {"x": X})
        assert "tied_to_noise" in codes(noisy.warnings)
        p.append(noisy.omnibus().set_index("measure")["p"])
    assert pd.DataFrame(p)["correlation"].max() < 0.01
    assert (pd.DataFrame(p)["noise_corrected"] <= 0.05).sum() <= 1


def test_a_high_pass_filter_does_not_let_white_noise_in():
    white = np.random.default_rng(0).standard_normal((400, 200))
    run = fv.denoise(fv.RegionSeries.from_array(white, tr=2), high_pass=0.015)
    told, untold = (measures.signal_covariance([run.values], band)[0] for band in (0.03, 0))
    assert abs(told.diagonal().mean()) < 0.01 < 0.05 < -untold.diagonal().mean()


def test_scan_length_is_named_offered_and_kept_out_of_the_tangent():
    cut = group([scan(n, frames=200 - 120 * x) for n, x in enumerate(X)], {"x": X})
    assert {"tied_to_length", "tangent_not_tested"} <= set(codes(cut.warnings))
    assert list(cut.record.omnibus.measures) == ["correlation"]
    lengths = 200 - 80 * X - np.arange(24) // 2 * 5
    varied = [scan(n, frames=frames) for n, frames in enumerate(lengths)]
    assert group(varied, {"x": X}).record.omnibus.tangent_holds_length
    held = group(varied, {"x": X}, effect="x", covariates=["usable_frames", "noise_level"])
    assert not {"tied_to_length", "tied_to_noise"} & set(codes(held.warnings))
    np.testing.assert_allclose(held.design["the slope on usable_frames"], lengths - lengths.mean())


def test_a_group_saved_without_the_levels_says_so():
    old = fv.load_result(Path(__file__).parents[1] / "saved" / "v2" / "group")
    assert np.isnan(old.omnibus_p)
    for table in (old.omnibus, old.region_tests, old.clusters, old.subject_values):
        with pytest.raises(fv.InputError, match="again"):
            table()


def test_a_group_s_checked_edges_are_direct_and_point_the_right_way():
    network = fv.simulate_bold("planted", 50, n_regions=40, seed=1).network
    peaks = np.random.default_rng(0).normal(5, 0.35, 40)  # that all subjects share
    runs = [fv.simulate_bold(network, 500, peaks=peaks, seed=n).series for n in range(50)]
    lagged = fv.group_test(runs, method="robust").network()
    passed = lagged.beyond_delays().test.significant
    assert passed.sum() >= 3
    assert not (passed & (network == 0)).any()
    unchecked = fv.Network(lagged.regions, lagged.test, "", "group", lead_z=lagged.lead_z)
    assert (unchecked.beyond_delays().test.significant & (network == 0)).any()


def test_lsd_differs_from_placebo(real_data):
    series = np.load(real_data / "paired_schaefer100" / "series.npz")["series"]
    found = fv.group_test(series[:, 1], paired=series[:, 0], method="correlation")
    assert found.omnibus_p <= 0.01
    assert "noise_corrected" not in found.measures
