"""A group's coupling, arrows and delays, against planted networks and NetSim."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fmri_varme as fv

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")
N, P = 24, 8
REGIONS = pd.DataFrame({"module": list("AABBCCDD")})
# A chain 0 -> 2 -> 4 -> 6, and two sources of region 5.
NETWORK = np.zeros((P, P))
NETWORK[[2, 4, 6, 5, 5], [0, 2, 4, 1, 3]] = 0.6
PAIRS = (NETWORK + NETWORK.T) != 0
GROUP = pd.DataFrame({"group": np.arange(N) % 2})


def cohort(seed, weaker=0.0, later=0.0, noisier=0.0):
    """The second group differs in edge 4 -> 6, region 2's delay, or two regions' noise."""
    rng, runs = np.random.default_rng(seed), []
    for k in GROUP["group"]:
        network, region = NETWORK.copy(), np.arange(P)
        network[6, 4] -= k * weaker
        noise, peaks = 0.5 + k * noisier * np.isin(region, [2, 5]), 5 + k * later * (region == 2)
        options = {"tau": 0.1, "skew": 3, "noise_var": noise, "peaks": peaks, "seed": rng}
        y = fv.simulate_bold(network, 1200, **options).series
        runs.append(fv.RegionSeries.from_array(y, regions=REGIONS, tr=0.72))
    first = fv.analyze(runs[0], method="coupling")
    return [replace(first, runs=(run,), arrays={}) for run in runs]


@pytest.fixture(scope="module")
def noisy():
    return cohort(0, noisier=2.0)


def test_the_mean_finds_the_direct_pairs_and_their_arrows(noisy, tmp_path):
    found = fv.group_test(noisy, fdr=0.01)
    assert np.array_equal(found.test.significant, PAIRS)
    assert np.array_equal(found.test.directed, NETWORK != 0)
    assert found.test.z[1, 3] < -3  # two sources of one target, which only the veto leaves out
    modules = found.modules().set_index(["module_a", "module_b"])
    linked = [("A", "B"), ("A", "C"), ("B", "C"), ("C", "D")]
    assert list(modules.index[modules["pooled_significant"]]) == linked
    assert (modules.loc[linked, "direction_z"] > 3).all()
    found.save(tmp_path)
    again = fv.load_result(tmp_path)
    pd.testing.assert_frame_equal(again.pairs(), found.pairs())
    pd.testing.assert_frame_equal(again.modules(), found.modules())


@pytest.mark.parametrize("options", [{}, {"n_permutations": 300}])
def test_more_noise_is_no_difference(noisy, options):
    found = fv.group_test(noisy, GROUP, fdr=0.01, **options)
    assert not found.pairs()[["significant", "direction_significant"]].any(axis=None)
    assert np.abs(found.test.z[PAIRS]).max() < 3
    assert not found.regions["delay_significant"].any()
    assert list(found.regions["delay_z"].isna()) == [False] * 7 + [True]  # it has no partner
    # The subjects' own estimates do differ.
    own = [fv.analyze(r.runs, method="coupling").coupling.estimate[2, 4] for r in noisy[:12]]
    assert np.mean(own[1::2]) < 0.9 * np.mean(own[::2])


def test_a_weaker_edge_and_a_later_region_are_found():
    results = cohort(1, weaker=0.6, later=1.0)
    found = fv.group_test(results, GROUP, method="coupling", fdr=0.01)
    assert found.test.significant[4, 6]
    assert found.test.estimate[4, 6] < -0.3
    assert not found.test.significant[~PAIRS].any()
    assert not found.test.directed.any()
    leaning = found.pairs().query("direction_significant")
    assert leaning.loc[leaning["direction_z"].idxmin(), "module_b"] == "D"
    assert found.regions["delay_z"].idxmax() == 2
    assert found.modules().set_index(["module_a", "module_b"]).loc[("A", "B"), "delay"] > 0.3
    paired = fv.group_test(results[1::2], paired=results[::2])
    assert paired.test.estimate[4, 6] == pytest.approx(found.test.estimate[4, 6], abs=1e-4)


def test_bad_requests(noisy):
    for results, options, cause in (
        (noisy, {"method": "published"}, "'robust', 'coupling'"),
        (noisy, {"method": "robust"}, "no robust estimates"),
        (noisy, {"second_pass": False}, "always comes from the second pass"),
        ([replace(result, runs=()) for result in noisy], {}, "no series"),
    ):
        with pytest.raises(fv.InputError, match=cause):
            fv.group_test(results, **options)


@pytest.mark.parametrize(("name", "called"), [("netsim/sim02", 11), ("hrf_offsets/offset3", 0)])
def test_other_people_s_subjects_as_a_group(real_data, name, called):
    with np.load(real_data / f"{name}.npz") as file:
        runs = [fv.RegionSeries.from_array(y.astype(float)) for y in file["series"]]
        edges = (file["truth"] != 0) & ~np.eye(len(file["truth"]), dtype=bool)
    test = fv.group_test(runs, method="coupling").test
    assert np.array_equal(test.significant, edges | edges.T)
    assert test.directed.sum() == test.directed[edges].sum() == called


def test_regions_that_no_scan_can_time_have_no_mean_delay():
    rng, results = np.random.default_rng(0), []
    for number in range(5):
        values = rng.normal(size=(400, 8))
        values[:, :3] += 2 * rng.normal(size=(400, 1))
        result = fv.analyze(fv.RegionSeries.from_array(values, tr=1), method="coupling", n_jobs=1)
        # Five regions are left at the prior's zero, and the centring shifts them alike.
        delay = np.r_[rng.normal(size=3), np.zeros(5)]
        regions = result.regions.assign(delay=delay - delay.mean())
        results.append(replace(result, regions=regions, subject=f"s{number}"))
    regions = fv.group_test(results, method="coupling").regions
    assert regions["delay_z"].notna().tolist() == [True] * 3 + [False] * 5
    (note,) = fv.plot_delays(results[0], figure=Figure()).axes[0].texts
    assert "5 stay at 0" in note.get_text()
