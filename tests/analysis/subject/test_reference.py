"""A subject beside a cohort, with a planted truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.analysis.subject.reference.applying import with_reference
from tests.notices import codes, warns

REGIONS = fv.load_atlas("power264").regions[::9].reset_index(drop=True)
SHARED = fv.simulate_bold(n_regions=30, n_frames=2, seed=0)


def scan(seed, n_frames=300, network=SHARED.network, tr=0.72):
    bold = fv.simulate_bold(network, n_frames, n_regions=30, tr=tr, tau=0.1, seed=seed)
    return fv.RegionSeries.from_array(bold.series, tr=tr, regions=REGIONS)


def fitted(series, **options):
    return fv.analyze(series, **({"method": "coupling", "n_jobs": 1} | options))


@pytest.fixture(scope="module")
def cohort():
    return [fitted(scan(seed), subject=f"c{seed}") for seed in range(1, 21)]


@pytest.fixture(scope="module")
def reference(cohort):
    return fv.Reference.from_results(cohort)


def test_it_finds_more_true_pairs_and_changes_no_estimate(reference):
    counts = []
    for seed in range(30, 35):
        alone = fitted(scan(seed))
        helped = fitted(scan(seed), reference=reference)
        assert helped.warnings == alone.warnings
        for value in ("estimate", "z", "p"):
            pd.testing.assert_frame_equal(helped.matrix(value=value), alone.matrix(value=value))
        found = helped.coupling.significant
        assert (helped.matrix(value="q").to_numpy() <= 0.05).tolist() == found.tolist()
        counts.append([alone.coupling.significant.sum(), found.sum(), found[~SHARED.pairs].sum()])
    alone, helped, false = np.sum(counts, axis=0)
    assert helped > 2 * alone
    assert false < 0.08 * helped


def test_taking_the_reference_away_gives_the_plain_result_back(reference):
    alone = fitted(scan(30))
    back = with_reference(with_reference(alone, reference), None)
    assert back.summary() == alone.summary()
    pd.testing.assert_frame_equal(back.pairs(), alone.pairs())
    with pytest.raises(fv.InputError, match="reference"):
        alone.percentiles()
    with pytest.raises(fv.InputError, match="reference"):
        alone.matrix(value="shrunk")


def test_the_shrunk_estimate_is_closer_to_a_long_scan_than_the_own_or_the_cohort_s(reference):
    network = SHARED.network * (np.random.default_rng(0).random((30, 30)) > 0.3)
    truth = fitted(scan(40, 6000, network), method="correlation").pairs()["estimate"]
    table = fitted(scan(41, network=network), method="correlation", reference=reference).pairs()
    table["cohort"] = np.tanh(reference.arrays["correlation_mean"])
    errors = table[["shrunk", "estimate", "cohort"]].sub(truth, axis=0).pow(2).mean()
    assert errors.idxmin() == "shrunk"


def test_a_stranger_is_told_and_tested_as_without_a_reference(reference):
    series = scan(50, network="planted")
    with warns("reference_does_not_fit"):
        result = fitted(series, reference=reference)
    assert result.pairs()["significant"].equals(fitted(series).pairs()["significant"])
    assert result.percentiles()["percentile"][0] > 95


@pytest.mark.parametrize("n_frames", [300, 100])
def test_typical_people_rank_in_the_middle_whatever_their_length(reference, n_frames):
    results = [fitted(scan(n, n_frames), method="correlation") for n in range(60, 72)]
    tables = [with_reference(result, reference).percentiles() for result in results]
    assert np.mean([table["percentile"] for table in tables]) == pytest.approx(50, abs=8)
    pairs = zip(results[::2], results[1::2], strict=True)
    ranks = [fv.compare(*two, reference=reference).percentiles()["percentile"] for two in pairs]
    assert np.mean(ranks) == pytest.approx(50, abs=10)


def test_an_unusual_module_is_named(reference):
    series = scan(80)
    inside = (REGIONS["module"] == "DM").to_numpy()
    values = series.values + 2 * np.outer(scan(81).values[:, 0], inside)
    result = fitted(replace(series, values=values), method="correlation", reference=reference)
    row = result.percentiles().query("module_a == module_b == 'DM'").iloc[0]
    r = np.corrcoef(values[:, inside].T)[np.triu_indices(inside.sum(), 1)]
    assert row["correlation"] == pytest.approx(np.tanh(np.arctanh(r).mean()), abs=1e-5)
    assert row["percentile"] > 95
    assert row["correlation"] > row["cohort_95"]
    assert "within DM" in " ".join(str(result).split())


def test_a_group_takes_the_subjects_own_estimates(cohort):
    reference = fv.Reference.from_results(cohort[6:])
    helped = fv.group_test([with_reference(result, reference) for result in cohort[:6]])
    pd.testing.assert_frame_equal(helped.pairs(), fv.group_test(cohort[:6]).pairs())


def test_what_sets_a_scan_apart_is_refused_or_named(cohort, reference):
    with pytest.raises(fv.InputError, match="different atlases"):
        fitted(scan(90).values[:, :20], reference=reference)
    with pytest.raises(fv.InputError, match="is in the reference"):
        fitted(scan(1), reference=reference)
    for series, options, code in [
        (scan(91, 150, tr=1.5), {}, "inputs_differ"),
        (fv.denoise(scan(92)), {}, "denoising_differs"),
        (scan(93, 900), {}, "lengths_differ"),
        (scan(94), {"subject": "sub-c3"}, "subject_in_reference"),
    ]:
        with pytest.warns(fv.DataWarning):
            assert code in codes(fitted(series, reference=reference, **options).warnings)
    with pytest.raises(fv.InputError, match="needs 5 people"):
        fv.Reference.from_results(cohort[:4])
    with pytest.raises(fv.InputError, match="one person"):
        fv.Reference.from_results([*cohort[:6], cohort[0]])


@pytest.mark.filterwarnings("ignore::fmri_varme.DataWarning")
def test_regions_may_be_missing_on_either_side(cohort):
    def without(series, region):
        values = series.values.copy()
        values[:, region] = 0
        return fv.RegionSeries.from_array(values, tr=0.72, regions=REGIONS)

    reference = fv.Reference.from_results(fitted(without(scan(n), [0, n])) for n in range(1, 9))
    result = fitted(without(scan(30), 5), reference=reference)
    shrunk = result.matrix(value="shrunk").to_numpy()
    assert np.isnan(shrunk[5]).all()
    np.testing.assert_array_equal(shrunk[0], result.matrix().to_numpy()[0])
    assert np.isfinite(result.percentiles()["percentile"][0])


def test_the_file_and_a_result_come_back_whole(reference, tmp_path):
    reference.save(tmp_path / "cohort.npz")
    assert fv.Reference.load(tmp_path / "cohort.npz").checksum == reference.checksum
    assert max(max(values.shape) for values in reference.arrays.values()) == 435  # and no frames
    result = fitted(scan(30), reference=tmp_path / "cohort.npz")
    for compact in (False, True):
        result.save(tmp_path / "result", compact=compact)
        loaded = fv.load_result(tmp_path / "result")
        pd.testing.assert_frame_equal(loaded.pairs(), result.pairs())
        pd.testing.assert_frame_equal(loaded.percentiles(), result.percentiles())
    (tmp_path / "mine.npz").write_bytes(b"mine")
    for action in (reference.save, fv.Reference.load):
        with pytest.raises(fv.InputError, match="no reference"):
            action(tmp_path / "mine.npz")
    assert (tmp_path / "mine.npz").read_bytes() == b"mine"


def test_a_reference_file_of_format_1_opens():
    reference = fv.Reference.load(Path(__file__).parents[1] / "saved" / "reference_v1.npz")
    network = [[0, 0, 0], [0.5, 0, 0], [0, 0, 0]]
    result = fitted(fv.simulate_bold(network, 300, seed=9).series, tr=0.72, reference=reference)
    assert reference.n_subjects == 6
    assert result.coupling.weights[0, 1] > 2


def test_a_comparison_is_drawn_in_front_of_the_cohort_s_range(reference, tmp_path):
    two = [fitted(scan(seed), label=f"${seed}") for seed in (30, 31)]
    comparison = fv.compare(*two, reference=reference)
    table = comparison.percentiles().query("module_a == module_b")
    (panel,) = fv.plot_percentiles(comparison).axes
    np.testing.assert_allclose(panel.lines[1].get_xdata(), table["second"])
    np.testing.assert_allclose([bar.get_x() for bar in panel.patches], table["cohort_5"])
    page = fv.write_report(comparison, tmp_path / "report.html").read_text()
    assert "Beside the cohort" in page
    assert "Roeder K" in page
