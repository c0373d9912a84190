import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.covariance import ledoit_wolf
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fmri_varme as fv
from fmri_varme import ConnectivityFeatures

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.FitWarning")

# The modules are out of order, and one has a single region.
REGIONS = pd.DataFrame({"name": list("abcdef"), "module": ["y", "x", "y", "x", "z", "x"]})
METHODS = ["published", "robust", "coupling"]
SAVED = Path(__file__).parent / "saved"


def values(seed, n_frames=400):
    return fv.simulate_bold("planted", n_frames, n_regions=6, seed=seed).series


def labelled(array, tr=0.72, regions=REGIONS):
    return fv.RegionSeries.from_array(array, tr=tr, regions=regions)


def table(subjects, *args, **options):
    features = ConnectivityFeatures(*args, **options).set_output(transform="pandas")
    return features.fit_transform(subjects)


@pytest.fixture(scope="module")
def subjects():
    return [labelled(values(0)), [labelled(values(1)), labelled(values(2, 300))]]


@pytest.fixture(scope="module")
def result(subjects):
    with warnings.catch_warnings(action="ignore"):
        return fv.analyze(subjects[1], diagnostics=False)


def assert_same(row, expected):
    assert sorted(row.index) == sorted(expected.index)
    np.testing.assert_allclose(row[expected.index], expected, atol=1e-6)


@pytest.mark.parametrize("statistic", ["estimate", "z"])
@pytest.mark.parametrize("method", ["published", "robust"])
def test_lagged_features_are_those_of_analyze(subjects, result, method, statistic):
    edges = result.edges(method)
    keys = {
        "edges": edges["source"] + " -> " + edges["target"],
        "pairs": edges[["source", "target"]].apply(lambda ends: " -- ".join(sorted(ends)), axis=1),
        "modules": edges["source_module"] + " -> " + edges["target_module"],
    }
    for level, key in keys.items():
        found = table(subjects, method, level, statistic=statistic)
        assert_same(found.iloc[1], edges.groupby(key)[statistic].mean())


@pytest.mark.parametrize("statistic", ["estimate", "z"])
def test_coupling_features_are_those_of_analyze(subjects, result, statistic):
    pairs = result.pairs()
    names = pairs["region_a"] + " -- " + pairs["region_b"]
    blocks = pairs[["module_a", "module_b"]].apply(lambda ends: " -- ".join(sorted(ends)), axis=1)
    for level, key in {"edges": names, "pairs": names, "modules": blocks}.items():
        found = table(subjects, "coupling", level, statistic=statistic)
        assert_same(found.iloc[1], pairs.groupby(key)[statistic].mean())


def test_delays_are_those_of_analyze(subjects, result):
    regions = result.regions.set_index("name")
    assert_same(table(subjects[1:], level="delays").iloc[0], regions["delay"])
    z = table(subjects[1:], level="delays", statistic="z").iloc[0]
    assert_same(z, regions["delay"] / regions["delay_se"])


def test_a_region_that_is_correlated_with_no_other_has_no_delay():
    network = np.zeros((40, 40))
    network[1, 0] = 0.8
    y = fv.simulate_bold(network, 1200, tau=0.1, seed=0).series
    with pytest.warns(fv.DataWarning, match="could not be estimated"):
        delays = table([y], level="delays", tr=0.72, fill_value=np.nan).iloc[0]
    assert delays.iloc[:2].notna().all()
    assert delays.iloc[2:].isna().mean() > 0.5


def test_several_lags_are_summed():
    y = values(3)
    expected = fv.RobustVAR(lags=2).fit(y).test().estimate.sum(axis=0)
    assert table([y], lags=2).loc[0, "region_002 -> region_005"] == pytest.approx(expected[4, 1])


def test_every_form_of_input_gives_the_same_row(tmp_path):
    y = values(0)
    REGIONS.assign(x=np.arange(6) * 12, y=0, z=0).to_csv(tmp_path / "a.tsv", sep="\t", index=False)
    expected = table([labelled(y)], "coupling")
    for X in ([y], y[None], [[y]], (pd.DataFrame(y),), pd.Series([y])):
        np.testing.assert_allclose(table(X, "coupling"), expected)
    pd.testing.assert_frame_equal(table([y], "coupling", atlas=tmp_path / "a.tsv"), expected)
    pd.testing.assert_frame_equal(
        table([pd.DataFrame(y, columns=list("abcdef"))], "coupling"), expected
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_row_depends_on_no_other_subject(method):
    first, second, third = (values(seed) for seed in range(3))
    together = ConnectivityFeatures(method).fit_transform([first, second, third])
    alone = ConnectivityFeatures(method).fit([100 * first + 7]).transform([third])
    np.testing.assert_array_equal(alone[0], together[2])
    assert not np.allclose(together[0], together[2])


def test_other_processes_give_the_same_rows_and_warnings():
    X = [values(0), fv.simulate_bold("planted", 400, n_regions=6, band=(None, 0.1), seed=1).series]
    found = []
    for n_jobs in (1, 2):
        with pytest.warns(fv.FitWarning, match=r"X\[1\]") as caught:
            found.append((ConnectivityFeatures(n_jobs=n_jobs).fit_transform(X), caught[0].message))
    np.testing.assert_array_equal(found[0][0], found[1][0])
    assert str(found[0][1]) == str(found[1][1])
    assert "low-pass" in str(found[0][1])


@pytest.fixture(scope="module")
def cohort():
    """Region 1 drives region 2 in one class, and the reverse in the other."""
    labels, forward = np.arange(16) % 2, 0.4 * np.eye(4)
    forward[1, 0] = 0.5
    series = [
        fv.simulate_series(forward.T if label else forward, 600, measurement_var=0.01, seed=seed)
        for seed, label in enumerate(labels)
    ]
    return series, labels


def classifier(*args):
    return make_pipeline(ConnectivityFeatures(*args), StandardScaler(), LogisticRegression())


def test_a_pipeline_learns_a_planted_direction_and_names_it(cohort):
    assert cross_val_score(classifier(), *cohort, cv=2).mean() > 0.9
    model = clone(classifier()).fit(*cohort)
    weights = pd.Series(model[-1].coef_[0], model[:-1].get_feature_names_out())
    assert weights.idxmin() == "region_001 -> region_002"
    assert weights.idxmax() == "region_002 -> region_001"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(cohort[0]), cohort[1])


def test_a_search_prefers_the_level_that_holds_the_effect(cohort):
    grid = {"connectivityfeatures__level": ["pairs", "edges"]}
    search = GridSearchCV(classifier(), grid, cv=2, refit=False).fit(*cohort)
    pairs, edges = search.cv_results_["mean_test_score"]
    assert pairs < 0.8 < edges


def test_the_coupling_follows_a_planted_weight():
    weights, network, X = np.linspace(0, 0.8, 10), np.zeros((4, 4)), []
    for seed, weight in enumerate(weights):
        network[2, 0] = weight
        X.append(fv.simulate_bold(network, 2400, tau=0.1, noise_var=0.3, seed=seed).series)
    r = table(X, "coupling").corrwith(pd.Series(weights))
    assert r.idxmax() == "region_001 -- region_003"
    assert r.max() > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_region_is_filled_in_for_its_subject_only(method):
    whole, flat = values(0), values(1)
    flat[:, 3] = 5
    with warnings.catch_warnings(action="ignore"):
        X = [labelled(whole), labelled(flat)]
    with pytest.warns(fv.DataWarning, match=r"set to 0 \(fill_value\). They belong to X\[1\]\.$"):
        filled = table(X, method)
    with warnings.catch_warnings(action="ignore"):
        left, modules = (
            table(X, method, level, fill_value=np.nan) for level in ("edges", "modules")
        )
    lost = left.columns.str.contains("d")
    np.testing.assert_array_equal(left.isna(), [np.zeros_like(lost), lost])
    pd.testing.assert_frame_equal(left.fillna(0), filled)
    without = [labelled(np.delete(flat, 3, axis=1), regions=REGIONS.drop(3))]
    assert_same(left.iloc[1].dropna(), table(without, method).iloc[0])
    assert_same(modules.iloc[1], table(without, method, "modules").iloc[0])


def test_other_regions_are_refused():
    y = values(0)
    with pytest.raises(fv.InputError, match=r"X\[0\] and X\[1\].*6 regions against 5"):
        ConnectivityFeatures().fit([y, y[:, :5]])
    features = ConnectivityFeatures().fit([labelled(y)])
    with pytest.raises(fv.InputError, match=r"fitted subjects and X\[0\].*'a' in one and 'f'"):
        features.transform([labelled(y, regions=REGIONS[::-1])])


@pytest.mark.filterwarnings("ignore:.*could not be estimated")
def test_a_tr_is_needed_for_delays_and_never_guessed():
    y = values(0)
    with pytest.raises(fv.InputError, match=r"X\[1\].*no TR. Give tr"):
        ConnectivityFeatures(level="delays").fit([labelled(y), labelled(y, tr=None)])
    with pytest.raises(fv.InputError, match="different TRs"):
        ConnectivityFeatures(tr=2).fit([labelled(y)])
    slow, quick = (table([y], level="delays", tr=tr) for tr in (2, 1))
    np.testing.assert_allclose(slow, 2 * quick)


def test_lagged_features_warn_of_mixed_trs():
    features = ConnectivityFeatures().fit([labelled(values(0))])
    with pytest.warns(fv.DataWarning, match=r"from 0.72 s \(fit\) to 2 s \(X\[0\]\)"):
        features.transform([labelled(values(1), tr=2)])


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"method": "all"}, [values(0)], "method is 'all'"),
        ({"level": "nodes"}, [values(0)], "level is 'nodes'"),
        ({"statistic": "p"}, [values(0)], "statistic is 'p'"),
        ({"method": "tangent", "statistic": "z"}, [values(0)], "tangent has no test"),
        ({"method": "tangent"}, [values(0), values(1)[:15]], r"X\[1\].*[Tt]oo few"),
        ({"method": "tangent"}, [np.outer(np.arange(40) % 2 + 1, [1, 2, 3])], "same series"),
        ({}, [SAVED / "v3" / "group"], r"X\[0\].*holds a group"),
        ({}, [SAVED / "v3"], r"X\[0\].*holds \d results"),
        ({"atlas": "power264"}, [SAVED / "v3" / "subject"], "Leave atlas out"),
        ({"lags": "cv"}, [values(0)], "lags"),
        ({"fill_value": "mean"}, [values(0)], "fill_value"),
        ({"tr": 720}, [values(0)], "not plausible"),
        ({"level": "modules"}, [values(0)], "needs regions that have modules"),
        ({}, values(0), r"For one subject give \[series\]"),
        ({}, labelled(values(0)), r"For one subject give \[series\]"),
        ({}, [], "must be a list"),
        ({}, ["sub-01.tsv"], r"X\[0\].*read_series"),
        ({}, [values(0), values(1)[:15]], r"X\[1\].*[Tt]oo few"),
    ],
)
def test_bad_input_is_named(options, X, message):
    with pytest.raises(fv.InputError, match=message):
        ConnectivityFeatures(**options).fit_transform(X)


def test_it_must_be_fitted_first():
    with pytest.raises(NotFittedError):
        ConnectivityFeatures().transform([values(0)])


def test_a_transformer_with_only_the_released_attributes_still_works():
    features = ConnectivityFeatures("coupling").fit([values(0)])
    expected = features.transform([values(1)])
    del features.reference_
    old = pickle.loads(pickle.dumps(features))
    np.testing.assert_array_equal(old.transform([values(1)]), expected)
    with pytest.raises(NotFittedError):
        old.set_params(method="tangent").transform([values(1)])


# The tangent space.


def mixed(n_subjects, n_frames=80, n_regions=6):
    """Synthetic z-scored series, whose correlations vary about a shared pattern."""
    rng = np.random.default_rng(0)
    shape = n_regions, n_regions
    mixings = rng.normal(size=shape) + 0.4 * rng.normal(size=(n_subjects, *shape))
    return [stats.zscore(rng.normal(size=(n_frames, n_regions)) @ mixing) for mixing in mixings]


def tangent(level="pairs", **options):
    return ConnectivityFeatures("tangent", level, **options)


def flattened(y, region):
    return np.where(np.arange(y.shape[1]) == region, 3.0, y)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("n_frames", "n_regions"), [(80, 6), (25, 40)])
def test_the_tangent_is_nilearns_for_fitted_and_new_subjects(n_frames, n_regions):
    X = mixed(22, n_frames, n_regions)
    theirs = ConnectivityMeasure(kind="tangent").fit(X[:19])
    ours = tangent().fit(X[:19])
    np.testing.assert_allclose(ours.reference_, theirs.mean_, atol=1e-3)
    rows, columns = np.triu_indices(n_regions, 1)
    np.testing.assert_allclose(ours.transform(X), theirs.transform(X)[:, rows, columns], atol=1e-3)


def test_the_tangents_reference_comes_from_fit_alone():
    X = mixed(8)
    features = tangent().fit(X[:4])
    together = features.transform(X)
    np.testing.assert_array_equal(features.transform(X[7:])[0], together[7])
    np.testing.assert_array_equal(tangent().fit_transform(X[:4]), together[:4])
    assert not np.allclose(features.fit(X).transform(X), together, atol=0.01)


def test_the_tangent_ignores_censored_frames_and_each_runs_scale():
    X = mixed(4)
    halves = [[stats.zscore(y[:30]), stats.zscore(y[30:])] for y in X]
    expected = tangent().fit_transform([np.vstack(runs) for runs in halves])
    scales = np.logspace(-3, 3, 6)
    raw = [[np.insert(a, [4, 5, 9], np.nan, axis=0) + 1e4, b * scales] for a, b in halves]
    np.testing.assert_allclose(tangent().fit_transform(raw), expected, atol=1e-8)


def test_the_tangents_levels():
    X = [labelled(y) for y in mixed(4)]
    pairs = table(X, "tangent", "pairs")
    pd.testing.assert_frame_equal(table(X, "tangent", "edges"), pairs)
    modules = table(X, "tangent", "modules")
    np.testing.assert_allclose(
        modules["x -- x"], pairs[["b -- d", "b -- f", "d -- f"]].mean(axis=1)
    )
    assert modules.shape == (4, 5)


@pytest.mark.filterwarnings("ignore::fmri_varme.DataWarning")
def test_a_flat_region_adds_nothing_to_the_distance_from_the_reference():
    """The reference minimises the squared distances, each on the subject's own regions."""
    X = mixed(6)
    lost = [0, 0, 0, 3, 4, 5]
    flat = [flattened(y, region) for y, region in zip(X, lost, strict=True)]
    features = tangent(fill_value=np.nan).set_output(transform="pandas").fit(flat)

    def distance(reference):
        total = 0
        for y, region in zip(X, lost, strict=True):
            shared = np.delete(np.delete(reference, region, 0), region, 1)
            own = ledoit_wolf(np.delete(y, region, 1))[0]
            total += np.sum(np.log(linalg.eigvalsh(own, shared)) ** 2)
        return total

    for change in 0.001 * np.random.default_rng(0).normal(size=(10, 6, 6)):
        for sign in (1, -1):
            moved = features.reference_ + sign * (change + change.T)
            assert distance(moved) > distance(features.reference_)
    row = features.transform(flat).iloc[3]
    np.testing.assert_array_equal(row.isna(), row.index.str.contains("region_004"))


@pytest.mark.filterwarnings("ignore::fmri_varme.DataWarning")
def test_a_region_that_no_fitted_subject_has_is_left_out_of_the_tangent():
    X = mixed(6)
    features = tangent(fill_value=np.nan).fit([flattened(y, 2) for y in X[:5]])
    assert np.isnan(features.reference_[2]).all()
    without = [np.delete(y, 2, axis=1) for y in X]
    expected = tangent().fit(without[:5]).transform(without)
    found = features.transform([flattened(X[0], 2), X[5]])
    known = ["region_003" not in name for name in features.get_feature_names_out()]
    np.testing.assert_array_equal(np.isfinite(found), [known, known])
    np.testing.assert_allclose(found[0, known], expected[0], atol=1e-10)
    np.testing.assert_allclose(found[1, known], expected[5], atol=1e-10)


def test_the_tangent_does_not_depend_on_n_jobs():
    X = mixed(20, 30, 100)  # enough regions and subjects for two threads
    np.testing.assert_array_equal(tangent(n_jobs=2).fit_transform(X), tangent().fit_transform(X))


def test_a_pipeline_predicts_from_the_tangent():
    labels = np.arange(16) % 2
    X = mixed(16)
    for y, label in zip(X, labels, strict=True):
        y[:, 1] += (4 * label - 2) * y[:, 0]
    assert cross_val_score(classifier("tangent"), X, labels, cv=2).mean() > 0.9
    model = clone(classifier("tangent")).fit(X, labels)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), labels)


# Results in the place of series.


@pytest.mark.parametrize("method", [*METHODS, "correlation", "tangent"])
def test_results_and_their_folders_give_the_rows_of_their_series(
    subjects, result, method, tmp_path
):
    result.save(tmp_path / "whole")
    result.save(tmp_path / "compact", compact=True)
    features = ConnectivityFeatures(method).fit([subjects[0], tmp_path / "whole"])
    rows = features.transform([subjects[1], result, tmp_path / "whole", str(tmp_path / "compact")])
    np.testing.assert_allclose(rows[1:], rows[[0, 0, 0]], atol=1e-6)
    assert np.abs(rows).max() > 0.01


def test_saved_estimates_serve_only_for_their_method_and_lags(subjects, result):
    other = replace(result, runs=(subjects[0],))  # whose series would give other estimates
    before = result.matrix("correlation")
    for method, lags in (("robust", 1), ("coupling", 2), ("correlation", 1)):
        expected = table(subjects[1:], method, statistic="z")
        np.testing.assert_allclose(table([other], method, statistic="z", lags=lags), expected, 1e-5)
    np.testing.assert_allclose(table([other], lags=2), table(subjects[:1], lags=2))
    lacking = replace(other, coupling=None)
    np.testing.assert_allclose(table([lacking], "coupling"), table(subjects[:1], "coupling"))
    delays = table([result], level="delays")
    np.testing.assert_allclose(delays, table(subjects[1:], level="delays"))
    table([result], "correlation")
    pd.testing.assert_frame_equal(result.matrix("correlation"), before)
    assert result.findings["correlation"].test.estimate[0, 0] == pytest.approx(1)


def test_a_result_without_series_gives_only_what_it_holds(result):
    bare = replace(result, runs=())
    pd.testing.assert_frame_equal(table([bare]), table([result]))
    with pytest.raises(fv.InputError, match=r"X\[0\].*nor its series"):
        table([bare], "tangent")


@pytest.mark.filterwarnings("ignore::fmri_varme.DataWarning")
@pytest.mark.parametrize("folder", ["v1/subject", "v1/two_lags", "v2/subject", "v3/compact"])
def test_results_of_every_format_serve(folder):
    saved = fv.load_result(SAVED / folder)
    X = np.array([str(SAVED / folder)])
    matrix = saved.matrix("robust").to_numpy()
    found = table(X, lags=saved.lags, fill_value=np.nan).iloc[0]
    np.testing.assert_array_equal(found, matrix[~np.eye(len(matrix), dtype=bool)])
    np.testing.assert_allclose(table(X, "coupling"), table([saved.runs], "coupling"), atol=0.05)
