"""Regions, clusters, seeds and distances: what is drawn, against the tables. Data are synthetic."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import fmri_varme as fv
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing.naming import find_region
from tests.plotting import builders

REGIONS = fv.load_atlas("power264").regions.iloc[[*range(100, 106), *range(145, 151)]]
PLACES = REGIONS.set_index("name")[["x", "y"]].astype(float)


@pytest.fixture(scope="module")
def changed():
    """In one condition, region 1 is correlated with 2 and 7, and anticorrelated with 8."""
    rng, sides = np.random.default_rng(0), [[], []]
    for _ in range(14):
        for side, weights in zip(sides, ([0.6, 0.6, -0.6], [0, 0, 0]), strict=True):
            values = rng.standard_normal((150, 12))
            values[:, [2, 7, 8]] += values[:, [1]] * weights
            values[:, 0] = 0  # an unused region, so that a table's rows are not the atlas's
            side.append(values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"method": "correlation", "atlas": REGIONS, "labels": ("on", "off")}
        return fv.group_test(sides[0], paired=sides[1], **options)


def parts(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def names_at(points, places=PLACES, row=0):
    """The regions at these points of an axial view, which is `row` mm above the foot."""
    mni = np.asarray(points) - (79, 94 + 17 + row)
    gaps = np.linalg.norm(mni[:, None] - places.to_numpy(), axis=2)
    assert gaps.min(axis=1).max(initial=0) < 1e-6
    return list(places.index[gaps.argmin(axis=1)])


def key_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(("value", "unit"), [("variance_explained", 100), ("z", 1)])
def test_only_significant_regions_have_colours(changed, value, unit):
    figure = fv.plot_regions(changed, value=value, display_mode="z", figure=Figure())
    (dots,) = parts(figure.axes[0], "regions")
    table = changed.region_tests().query("significant").set_index("region")[value]
    assert 4 <= len(table) < 11
    drawn = dict(zip(names_at(dots.get_offsets()), dots.get_array(), strict=True))
    assert drawn == pytest.approx((unit * table).to_dict())
    assert table.idxmax() in key_of(figure)[0]


def test_without_a_finding_no_region_is_dark_or_named(changed):
    strict = replace(changed, test=replace(changed.test, fdr=1e-9))
    figure = fv.plot_regions(strict, display_mode="z", figure=Figure())
    (dots,) = parts(figure.axes[0], "regions")
    assert len(dots.get_offsets()) == 11
    assert dots.to_rgba(dots.get_array()).min() > 0.75
    assert not figure.legends


def test_regions_keep_to_the_modules_and_colours_that_are_asked_for(changed):
    options = {"modules": "VS", "cmap": "magma", "vmax": 5, "n_labels": 0, "display_mode": "z"}
    figure = fv.plot_regions(changed, figure=Figure(), **options)
    (dots,) = parts(figure.axes[0], "regions")
    table = changed.region_tests().query("significant and module == 'VS'")
    assert set(names_at(dots.get_offsets())) == set(table["region"])
    assert (dots.cmap.name, dots.get_clim(), figure.legends) == ("magma", (0, 5), [])


def test_a_cluster_is_drawn_by_sign_with_its_degrees_and_shares(changed):
    ax = fv.plot_cluster(changed, display_mode="z", figure=Figure()).axes[0]
    pairs = changed.pairs("correlation")
    matrices = [inset.images[0].get_array() for inset in ax.child_axes if inset.images]
    row = ax.get_ylim()[1] / 2
    for place, sign in enumerate((1, -1)):
        inside = (pairs["cluster"] == 1) & (np.sign(pairs["estimate"]) == sign)
        ends, foot = pairs[inside][["region_a", "region_b"]], row * (1 - place)
        lines = parts(ax, "pairs")[place].get_segments()
        assert [names_at(line, row=foot) for line in lines] == ends.to_numpy().tolist()
        dots, degrees = parts(ax, "degrees")[place], ends.stack().value_counts()
        areas = pd.Series(dots.get_sizes(), names_at(dots.get_offsets(), row=foot))
        assert len(areas) == len(degrees)
        assert np.ptp(areas / degrees) < 1e-9
        shares = 100 * inside.groupby([pairs["module_a"], pairs["module_b"]]).mean()
        np.testing.assert_allclose(matrices[place][np.triu_indices(2)], shares)
    assert {"on > off: 3 pairs", "on < off: 3 pairs"} <= {text.get_text() for text in ax.texts}


def test_a_seed_has_its_significant_partners_in_their_estimates_colours(changed):
    seed = REGIONS["name"].iloc[1]
    ax = fv.plot_seed(changed, seed, display_mode="z", max_edges=2, figure=Figure()).axes[0]
    expected = changed.matrix()[seed][changed.matrix(value="significant")[seed]]
    (dots,) = parts(ax, "partners")
    drawn = dict(zip(names_at(dots.get_offsets()), dots.get_array(), strict=True))
    assert drawn == pytest.approx(expected.to_dict())
    assert names_at(parts(ax, "seed")[0].get_offsets()) == [seed]
    assert len(parts(ax, "shafts")[0].get_segments()) == 2 < len(drawn)


@pytest.mark.parametrize("seed", [builders.SOURCE + 1, builders.TARGET + 1])
def test_a_seed_s_arrow_runs_from_source_to_target(seed):
    network = builders.planted().network("published")
    ax = fv.plot_seed(network, seed, display_mode="z", figure=Figure()).axes[0]
    (shaft,) = parts(ax, "shafts")[0].get_segments()
    assert names_at(shaft[:1]) == ["ROI150"]
    assert list(parts(ax, "partners")[0].get_array()) == [9]  # z: the published estimate is 0


@pytest.mark.parametrize("plot", [fv.plot_distance, partial(fv.plot_seed, seed=150)])
def test_the_default_method_is_one_whose_error_rate_holds(fitted, plot):
    ax = plot(fitted[0], figure=Figure()).axes[0]
    assert any("coupling test" in text.get_text() for text in ax.texts)


def test_a_region_is_found_by_name_number_or_anatomy():
    regions = pd.DataFrame(
        {
            "name": ["A", "B", "C", "7", "E"],
            "id": [7, 8, 9, 10, 11],
            "anatomy": ["left insula", "left anterior insula", "right cuneus", *["precuneus"] * 2],
        }
    )
    wanted = {"B": 1, 9: 2, "9": 2, 7: 0, "7": 3, "Left insula": 0, "cuneus": 2, "precuneus (E)": 4}
    assert {key: find_region(regions, key) for key in wanted} == wanted
    for key, message in {"precuneus": "fits 2", "pons": "no region", 1: "number", "": "no"}.items():
        with pytest.raises(InputError, match=message):
            find_region(regions, key)


def test_distances_are_binned_as_numpy_bins_them(changed):
    pairs = changed.pairs("correlation")
    distances = pdist(REGIONS[["x", "y", "z"]].to_numpy(float)[1:])
    edges = np.arange(0, distances.max() + 40, 40)

    def binned(weights):
        return np.histogram(distances, edges, weights=np.asarray(weights, float))[0]

    tested = binned(np.ones(len(pairs)))
    counts = np.array([binned(pairs["significant"] & (sign * pairs["z"] > 0)) for sign in (1, -1)])
    for value, unit in {"count": 1, "density": 100 / tested.clip(1)}.items():
        ax = fv.plot_distance(changed, value=value, width=40, figure=Figure()).axes[0]
        heights = [[bar.get_height() for bar in bars] for bars in ax.containers]
        np.testing.assert_allclose(heights, (unit * counts)[:, tested > 0])
        assert ax.get_ylim()[0] == 0
    median = np.median(distances[pairs["significant"]])
    assert any(f"distance {median:.0f} mm" in text.get_text() for text in ax.texts)
    ax = fv.plot_distance(changed, value="estimate", width=40, figure=Figure()).axes[0]
    means = binned(pairs["estimate"]) / np.where(tested > 0, tested, np.nan)
    np.testing.assert_allclose(parts(ax, "means")[0].get_ydata(), means)


def test_awkward_names_and_empty_results_are_drawn(tmp_path):
    empty = builders.planted(z=0)
    fv.plot_seed(builders.awkward(), 1, output_file=tmp_path / "a.png")
    fv.plot_seed(empty, 1, empty, output_file=tmp_path / "b.svg")
    figure = fv.plot_distance(empty, builders.planted(), output_file=tmp_path / "c.pdf")
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim()
    assert len(list(tmp_path.iterdir())) == 3


def test_what_cannot_be_drawn_is_refused(changed):
    nowhere = builders.scattered(builders.numbered(6, placed=False), 0.3)
    for call in (
        lambda: fv.plot_regions(builders.planted()),
        lambda: fv.plot_regions(changed, value="p"),
        lambda: fv.plot_regions(changed, n_labels=-1),
        lambda: fv.plot_cluster(changed, 0),
        lambda: fv.plot_cluster(changed, 99),
        lambda: fv.plot_cluster(changed, method="coupling"),
        lambda: fv.plot_seed(changed, REGIONS["name"].iloc[0]),
        lambda: fv.plot_seed(changed, 102, value="q"),
        lambda: fv.plot_seed(nowhere, 1),
        lambda: fv.plot_distance(nowhere),
        lambda: fv.plot_distance(changed, value="z"),
    ):
        with pytest.raises(InputError):
            call()
