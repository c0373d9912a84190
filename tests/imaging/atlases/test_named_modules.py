"""Schaefer's names give modules, wherever the names come from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv

NAMES = [
    "7Networks_LH_Vis_1",
    "X7Networks_RH_Vis_2",
    "17Networks_RH_DefaultA_PFCm_1",
    "LH_Cont_Par_1",
]
MODULES = ["Vis", "Vis", "DefaultA", "Cont"]


def table(seed=0, names=NAMES):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(100, len(names))), columns=names)


def test_every_source_of_names(tmp_path):
    table().to_csv(tmp_path / "run.csv", index=False)
    order = tmp_path / "order.txt"
    order.write_text("".join(f"{n}\t{name}\t120\t18\t{n}\t0\n" for n, name in enumerate(NAMES, 1)))
    points = pd.DataFrame({"x": [0, 20, 40, 60], "y": 0, "z": 0})
    sources = [
        fv.RegionSeries.from_array(table()),
        fv.read_series(tmp_path / "run.csv"),
        fv.load_atlas(order),
        fv.load_atlas(points, labels=NAMES),
    ]
    assert [list(source.regions["module"]) for source in sources] == [MODULES] * 4


def test_given_modules_win_and_other_names_give_none():
    given = pd.DataFrame({"name": NAMES, "module": ["A", "A", "B", None]})
    assert list(fv.load_atlas(given).regions["module"]) == ["A", "A", "B", None]
    mixed = fv.RegionSeries.from_array(table(names=[NAMES[0], "LH_Thalamus_1", "LH_Visual"]))
    assert list(mixed.regions["module"]) == ["Vis", None, None]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_results_from_before_names_gave_modules_combine_with_new_ones():
    runs = [fv.RegionSeries.from_array(table(seed)) for seed in range(4)]
    runs[0] = replace(runs[0], regions=runs[0].regions.assign(module=None))
    results = [fv.analyze(run, method="correlation") for run in runs]
    assert results[0].regions["module"].isna().all()
    assert list(fv.compare(*results[:2]).regions["module"]) == MODULES
    assert list(fv.group_test(results).regions["module"]) == MODULES
