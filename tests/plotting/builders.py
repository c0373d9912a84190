"""Results made by hand, so that tests of figures need no fit."""

import numpy as np

import fmri_varme as fv
from fmri_varme.analysis.network import Network, module_members, on_all_regions
from fmri_varme.core.stats.pairs import PairTest, enrichment
from fmri_varme.imaging.regions import region_table

# ROI150 is visual, at the back; ROI106 is default mode, at the front.
SOURCE, TARGET = 149, 105
AWKWARD = [
    "$a^{b$ and $\\frac$",
    "<script>alert(1)</script>",
    "\"double\" 'single' &amp;",
    "зрение ΑΒΓ",
    "W" * 3000,
    "_hidden #1\tand\nmore\x01",
]


def power():
    return region_table(fv.load_atlas("power264").regions, "atlas")


def regions_of(names, modules=None, placed=True):
    columns = {"name": list(names), "module": modules or [None] * len(names)}
    if placed:
        columns |= dict(
            zip("xyz", power()[["x", "y", "z"]].to_numpy()[: len(names)].T, strict=True)
        )
    return region_table(columns, "atlas")


def numbered(count, n_modules=0, placed=True):
    modules = [f"M{n % n_modules}" for n in range(count)] if n_modules else None
    return regions_of([f"r{n}" for n in range(count)], modules, placed)


def result_of(z, regions, label="subject", methods=("published", "robust"), **fields):
    """Every sparse estimate is zero, as the published one may be on a significant edge."""
    used = regions["used"].to_numpy()
    z = z[np.ix_(used, used)]
    tested = ~np.eye(len(z), dtype=bool)
    tests = {
        "published": fv.EdgeTest("published", np.zeros_like(z), None, z, tested, 0.05),
        "robust": fv.EdgeTest("robust", z / 20, np.full_like(z, 0.05), z, tested, 0.05),
    }
    tests = {name: on_all_regions(tests[name], regions) for name in methods}
    return fv.ConnectivityResult(regions, tests, label=label, **fields)


def planted(z=9.0, source=SOURCE, target=TARGET, **options):
    matrix = np.zeros((264, 264))
    matrix[target, source] = z
    return result_of(matrix, power(), **options)


def scattered(regions, share, seed=0, **options):
    rng, shape = np.random.default_rng(seed), (len(regions),) * 2
    z = rng.uniform(5, 12, shape) * rng.choice([-1, 1], shape) * (rng.random(shape) < share)
    return result_of(z, regions, **options)


def coupled(regions, pairs, label="subject"):
    """A result with only the coupling. `pairs` maps two regions to their z."""
    z = np.zeros((len(regions),) * 2)
    for ends, value in pairs.items():
        z[ends] = z[ends[::-1]] = value
    test = PairTest("coupling", z / 20, np.full_like(z, 0.05), z, ~np.eye(len(z), dtype=bool), 0.05)
    pooled = enrichment(test, module_members(regions))
    test = on_all_regions(test, regions)
    return fv.ConnectivityResult(regions, {}, label=label, coupling=test, coupling_pooled=pooled)


def with_arrows(network, *ends):
    """The same pairs, with a direction for each (target, source) in `ends`."""

    class Oriented(Network):
        arrows = np.zeros_like(network.test.tested)
        arrows[tuple(zip(*ends, strict=True))] = True

    return Oriented(network.regions, network.test, network.label, network.method, network.pooled)


def awkward():
    names = [f"{name}{n}" for n in range(2) for name in AWKWARD]
    return scattered(regions_of(names, AWKWARD * 2), 0.4, label=" ".join(AWKWARD))
