"""What `plot_effect` draws, against statsmodels and scikit-learn. All data are synthetic."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import PredefinedSplit

import fmri_varme as fv
from fmri_varme.errors import InputError

N = 24
REGIONS = fv.load_atlas("power264").regions.iloc[[*range(100, 104), *range(145, 149)]]
NAMES = list(REGIONS["name"])
PAIR = NAMES[0], NAMES[5]
_rng = np.random.default_rng(0)
_age = _rng.uniform(20, 60, N)
TABLE = pd.DataFrame(
    {
        "participant_id": [f"s{n}" for n in range(N)],
        "age": _age,
        "iq": _age + _rng.normal(60, 10, N),
        "dx": np.where(_age + _rng.normal(0, 12, N) > 40, "patient", "control"),
        "site": np.tile(["a", "b", "c"], N // 3),
        "family": np.arange(N) // 2,
    }
)


def scans(seed, strength=1.0):
    """The pair's correlation grows with age."""
    rng, found = np.random.default_rng(seed), {}
    for name, age in zip(TABLE["participant_id"], TABLE["age"], strict=True):
        values = rng.standard_normal((120, 8))
        values[:, 5] += strength * (age - 15) / 40 * values[:, 0]
        found[name] = fv.RegionSeries.from_array(values, tr=2.0, regions=REGIONS)
    return found


FIRST, SECOND = scans(1), scans(2, 0.3)


def fisher_z(series):
    return np.array(
        [np.arctanh(np.corrcoef(s.values.T) * (1 - np.eye(8))) for s in series.values()]
    )


Z = fisher_z(FIRST)
DATA = TABLE.assign(y=Z[:, 0, 5], other=fisher_z(SECOND)[:, 0, 5])


def run(series=FIRST, table=TABLE, method="correlation", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fv.group_test(series, table, method=method, **options)


def drawn(group, *pair, **options):
    return fv.plot_effect(group, *pair, figure=Figure(), **options).axes[0]


def parts(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def dots(ax, gid="subjects"):
    return [np.asarray(artist.get_offsets()) for artist in parts(ax, gid)]


def words(ax):
    return " ".join(" ".join([ax.get_title(), *(t.get_text() for t in ax.texts)]).split())


def number(ax, before):
    return float(re.search(re.escape(before) + r"(-?[\d.]+(e-\d+)?)", words(ax))[1])


@pytest.fixture(scope="module")
def slope():
    return run(effect="age", covariates=["iq", "site"])


@pytest.fixture(scope="module")
def paired():
    options = {"effect": "mean", "covariates": ["age"], "labels": ("drug", "placebo")}
    return run(paired=SECOND, method=None, **options)


def test_a_slope_is_drawn_with_the_covariates_at_their_means(slope):
    ax, fit = drawn(slope, PAIR), smf.ols("y ~ age + iq + site", DATA).fit()
    x, y = dots(ax)[0].T
    np.testing.assert_allclose(x, DATA["age"])
    expected = fit.resid + DATA["y"].mean() + fit.params["age"] * (x - x.mean())
    np.testing.assert_allclose(y, expected, atol=1e-6)

    grid, line = parts(ax, "line")[0].get_data()
    rows = np.tile(fit.model.exog.mean(axis=0), (len(grid), 1))
    rows[:, fit.model.exog_names.index("age")] = grid
    predicted = fit.get_prediction(rows, transform=False)
    np.testing.assert_allclose(line, predicted.predicted_mean, atol=1e-6)
    row = slope.intervals("correlation").set_index(["region_a", "region_b"]).loc[PAIR]
    band = parts(ax, "band")[0].get_paths()[0].vertices
    half = np.array([np.ptp(band[band[:, 0] == at, 1]) / 2 for at in grid])
    widening = row["se"] / fit.bse["age"]
    np.testing.assert_allclose(half, widening * np.ptp(predicted.conf_int(), axis=1) / 2, rtol=1e-4)

    assert number(ax, "slope ") == pytest.approx(fit.params["age"], rel=5e-3)
    assert number(ax, "CI ") == pytest.approx(row["low"], rel=5e-3)
    assert number(ax, "t(19) = ") == pytest.approx(fit.tvalues["age"] / widening, abs=0.006)
    assert number(ax, "q = ") == pytest.approx(row["q"], rel=0.05)
    assert ax.get_ylim()[0] < y.min() < y.max() < ax.get_ylim()[1]


def test_a_module_pair_is_the_mean_of_its_pairs(slope):
    for modules, y in {
        ("VS", "default mode"): Z[:, :4, 4:].mean(axis=(1, 2)),
        ("DM", "DM"): Z[:, :4, :4].sum(axis=(1, 2)) / 12,
    }.items():
        ax = drawn(slope, modules=modules)
        fit = smf.ols("y ~ age + iq + site", DATA.assign(y=y)).fit()
        assert np.polyfit(*dots(ax)[0].T, 1)[0] == pytest.approx(fit.params["age"], rel=1e-4)
        assert number(ax, "slope ") == pytest.approx(fit.params["age"], rel=5e-3)
        assert dots(ax)[0][:, 1].mean() == pytest.approx(y.mean(), abs=1e-6)
    row = slope.modules("correlation").query("module_a == module_b == 'DM'").iloc[0]
    assert number(ax, "p = ") == pytest.approx(row["pooled_p"], rel=0.05)
    assert "mean of 6 pairs" in words(ax)


@pytest.mark.parametrize(
    ("options", "column", "levels"),
    [
        ({"effect": "dx", "covariates": ["age"]}, "dx", ["control", "patient"]),
        ({"effect": "site", "covariates": ["age"]}, "site", ["a", "b", "c"]),
        ({"effect": "site", "covariates": ["age"], "contrast": ["a", "c"]}, "site", ["c", "a"]),
        ({"effect": "site", "formula": "C(site, Sum) + age"}, "site", ["a", "b", "c"]),
    ],
)
def test_levels_stand_at_their_adjusted_means(options, column, levels):
    ax = drawn(run(**options), PAIR)
    age = DATA["age"][DATA[column].isin(levels)].mean()
    fit = smf.ols(f"y ~ {column} + age", DATA).fit()
    expected = fit.get_prediction(pd.DataFrame({column: levels, "age": age}))
    assert [label.get_text().split()[0] for label in ax.get_xticklabels()] == levels
    assert [len(own) for own in dots(ax)] == [np.sum(DATA[column] == level) for level in levels]
    for means in ([own[:, 1].mean() for own in dots(ax)], dots(ax, "means")[0][:, 1]):
        np.testing.assert_allclose(means, expected.predicted_mean, atol=1e-6)
    bars = np.array(parts(ax, "intervals")[0].get_segments())[..., 1]
    widening = np.ptp(bars, axis=1) / np.ptp(expected.conf_int(), axis=1)
    assert np.ptp(widening) < 1e-4
    assert 1 - 1e-4 < widening[0] < 1.2
    if len(levels) == 3:
        f = fit.compare_f_test(smf.ols("y ~ age", DATA).fit())[0]
        assert number(ax, "F(2, 20) = ") == pytest.approx(f, rel=0.1)  # the test widens a little


@pytest.mark.parametrize(
    ("formula", "word"),
    [
        ("center(age)", "slope"),
        ("scale(age)", "coefficient"),
        ("dx", "difference"),
        ("C(dx, Sum)", "coefficient"),
    ],
)
def test_an_estimate_is_a_slope_or_a_difference_only_in_the_axes_units(formula, word):
    assert re.search(r"(\w+) \S+ \(95% CI", words(drawn(run(formula=formula), PAIR)))[1] == word


def test_an_interaction_is_an_added_variable_plot():
    ax = drawn(run(formula="age * iq", effect="age:iq"), PAIR)
    x, y = dots(ax)[0].T
    for values, left in ((x, "I(age * iq)"), (y, "y")):
        residuals = smf.ols(f"{left} ~ age + iq", DATA).fit().resid
        np.testing.assert_allclose(values - values.mean(), residuals, atol=1e-5)
    grid, line = parts(ax, "line")[0].get_data()
    np.testing.assert_allclose(line, np.polyval(np.polyfit(x, y, 1), grid), atol=1e-6)


def test_paired_dots_are_each_condition_s_values_in_a_saved_group(paired, tmp_path):
    paired.save(tmp_path)
    ax = drawn(fv.load_result(tmp_path), PAIR)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["placebo", "drug"]
    for side, column in zip(dots(ax), ("other", "y"), strict=True):
        expected = smf.ols(f"{column} ~ age", DATA).fit().resid + DATA[column].mean()
        np.testing.assert_allclose(side[:, 1], expected, atol=1e-6)
    joins = np.array(parts(ax, "joins")[0].get_segments())
    np.testing.assert_array_equal(joins, np.stack(dots(ax), axis=1))


@pytest.mark.parametrize("method", ["coupling", "robust"])
def test_every_method_s_dots_differ_by_its_estimate(paired, method):
    source, target = PAIR[::-1]
    left, right = dots(drawn(paired, (source, target), method=method))
    estimate = paired.matrix(method).loc[target, source]
    assert np.mean(right[:, 1] - left[:, 1]) == pytest.approx(estimate, rel=1e-4)


def test_a_group_that_kept_only_differences_shows_those_against_zero(paired):
    measures = {name: replace(own, second=None) for name, own in paired.measures.items()}
    ax = drawn(replace(paired, measures=measures), PAIR)
    fit = smf.ols("I(y - other) ~ center(age)", DATA).fit()
    (only,) = dots(ax)
    np.testing.assert_allclose(only[:, 1], fit.resid + fit.params["Intercept"], atol=1e-6)
    assert ax.get_ylim()[0] < 0


def held_out(values, target, held, folds):
    """Ridge regression, with the covariates fitted in each training set."""
    values = values / np.linalg.norm(values - held_fit(held, values, slice(None)), axis=0)
    predicted, truth = np.zeros((2, len(target)))
    for train, test in PredefinedSplit(folds).split():
        x, y = (own - held_fit(held, own, train) for own in (values, target))
        model = Ridge(np.mean(np.sum(x[train] ** 2, axis=1)), fit_intercept=False)
        predicted[test], truth[test] = model.fit(x[train], y[train]).predict(x[test]), y[test]
    return predicted, predicted @ truth / np.linalg.norm(predicted) / np.linalg.norm(truth)


def held_fit(held, values, train):
    return LinearRegression().fit(held[train], values[train]).predict(held)


@pytest.mark.parametrize("families", [None, "family"])
def test_the_score_is_predicted_without_the_subject_or_their_family(families):
    ax = drawn(run(effect="age", covariates=["iq"], families=families))
    folds = (TABLE["family"].to_numpy() if families else np.arange(N)) % 10
    pairs, age = Z[:, *np.triu_indices(8, 1)], DATA["age"].to_numpy()
    predicted, r = held_out(pairs, age, DATA[["iq"]].to_numpy(), folds)
    x, y = dots(ax)[0].T
    np.testing.assert_allclose(y, predicted + age.mean(), atol=1e-3)
    np.testing.assert_allclose(x, smf.ols("age ~ iq", DATA).fit().resid + age.mean())
    assert number(ax, "r = ") == pytest.approx(r, abs=0.006)
    assert f"10 folds of {'families' if families else 'subjects'}" in words(ax)


@pytest.mark.parametrize(
    "options", [{"effect": "site"}, {"effect": "dx", "contrast": ["control", "patient"]}]
)
def test_a_level_s_score_is_its_predicted_indicator(options):
    ax, column = drawn(run(covariates=["iq"], **options)), DATA[options["effect"]]
    pairs, held = Z[:, *np.triu_indices(8, 1)], DATA[["iq"]].to_numpy()
    for label, own in zip(ax.get_xticklabels(), dots(ax), strict=True):
        level = label.get_text().split()[0]
        target = column == ("control" if "contrast" in options else level)
        predicted, _ = held_out(pairs, target.to_numpy(float), held, np.arange(N) % 10)
        np.testing.assert_allclose(own[:, 1], predicted[column == level], atol=1e-5)


def test_families_get_the_test_s_own_interval():
    group = run(effect="mean", families="family", n_permutations=0)
    bar = parts(drawn(group, PAIR), "intervals")[0].get_segments()[0][:, 1]
    by_family = DATA.groupby("family")["y"].mean()  # which CR2 amounts to for equal families
    np.testing.assert_allclose(bar, stats.ttest_1samp(by_family, 0).confidence_interval(), 1e-5)


def test_a_subject_s_sessions_are_joined_and_held_out_together():
    both = {(k, ses): v for ses, own in (("1", SECOND), ("2", FIRST)) for k, v in own.items()}
    group = run(both, None, effect="session")
    joins = np.array(parts(drawn(group, PAIR), "joins")[0].get_segments())[..., 1]
    expected = DATA.sort_values("participant_id")[["other", "y"]]
    np.testing.assert_allclose(joins, expected, atol=1e-6)
    assert "folds of subjects" in words(drawn(group))


def test_the_clearest_pair_says_so_however_it_was_chosen(slope):
    row = slope.pairs("correlation").sort_values("p").iloc[0]
    picked = drawn(slope, "clearest")
    named = drawn(slope, (row["region_b"], row["region_a"]))
    np.testing.assert_array_equal(dots(picked), dots(named))
    for ax in (picked, named, drawn(slope, "clearest", notes=False)):
        assert "clearest of 28 pairs" in words(ax)
    assert "clearest of 3 module pairs" in words(drawn(slope, modules="clearest"))
    assert "clearest" not in words(drawn(slope, NAMES[1:3]))


def test_users_words_stay_text_in_a_file(tmp_path):
    table = TABLE.rename(columns={"dx": "$a^{b$"}).replace({"patient": "$\\frac$"})
    fv.plot_effect(run(table=table, effect="$a^{b$"), PAIR, output_file=tmp_path / "a.png")
    assert (tmp_path / "a.png").stat().st_size


def test_what_cannot_be_drawn_is_refused(slope, paired):
    for options in (
        {"pair": PAIR, "modules": ("DM", "VS")},
        {"pair": PAIR[0]},
        {"pair": (PAIR[0], PAIR[0])},
        {"pair": (PAIR[0], "ROI001")},
        {"pair": PAIR, "method": "tangent"},
        {"modules": ("DM", "FP")},
        {"method": "coupling"},
    ):
        with pytest.raises(InputError):
            fv.plot_effect(slope, **options)
    with pytest.raises(InputError, match="not of the mean"):
        fv.plot_effect(paired, modules=("DM", "VS"), method="robust")
    with pytest.raises(InputError, match="again"):
        fv.plot_effect(replace(slope, measures={}))
    with pytest.raises(InputError, match="Only a group"):
        fv.plot_effect(slope.network())
    with pytest.raises(InputError, match="several columns"):
        fv.plot_effect(run(formula="age * site", effect="age:site"), PAIR)
