from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.analysis.network import region_title

POWER = fv.load_atlas("power264").regions


def analysed(regions, seed=0, **options):
    values = np.random.default_rng(seed).normal(size=(160, len(regions)))
    series = fv.RegionSeries.from_array(values, regions=regions, tr=2.0)
    return fv.analyze(series, **{"method": "correlation", "subject": f"s{seed}"} | options)


@pytest.mark.parametrize(
    ("place", "anatomy"),
    [
        ((6, -59, 35), "right precuneus"),
        ((-40, -19, 54), "left precentral gyrus"),
        ((-54, -23, 43), "left postcentral gyrus"),
        ((-35, 20, 0), "left insula"),
        ((12, -17, 8), "right thalamus"),
        ((23, 10, 1), "right putamen"),
        ((-8, -81, 7), "left pericalcarine cortex"),
        ((58, -16, 7), "right superior temporal gyrus"),
        ((-47, 11, 23), "left pars opercularis"),
        ((-34, -38, -16), "left fusiform gyrus"),
        ((0, 30, 27), "caudal anterior cingulate"),
        ((22, -58, -23), "right cerebellum"),
    ],
)
def test_well_known_places(place, anatomy):
    assert POWER.set_index(["x", "y", "z"])["anatomy"][place] == anatomy


def test_a_side_agrees_with_the_anatomy():
    lateral = POWER[POWER["x"] != 0]
    assert list(lateral["side"]) == list(np.where(lateral["x"] < 0, "left", "right"))
    assert list(lateral["anatomy"].str.split().str[0]) == list(lateral["side"])


@pytest.mark.parametrize(
    ("name", "side", "anatomy"),
    [
        ("Frontal_Sup_2_R", "right", "right superior frontal gyrus"),
        ("Cerebelum_Crus1_L", "left", "left cerebellum"),
        ("ctx-lh-precuneus", "left", "left precuneus"),
        ("Right-Thalamus-Proper", "right", "right thalamus"),
        ("7Networks_LH_Cont_pCun_1", "left", "left precuneus"),
        ("RH_Vis_3", "right", "right visual cortex"),
        ("17Networks_RH_DefaultA_PFCm_1", "right", "right medial prefrontal cortex"),
        ("L_V1_ROI", "left", None),
        ("R_12", None, None),
        ("lingual", None, None),
    ],
)
def test_what_a_name_tells(name, side, anatomy):
    regions = fv.load_atlas(pd.DataFrame({"name": [name, "other"]})).regions
    assert (regions["side"][0], regions["anatomy"][0]) == (side, anatomy)


def test_a_label_on_both_sides_has_neither():
    labels = np.zeros((10, 2, 1), np.int16)
    labels[[0, 6, 7, 8, 9], 0] = 1
    labels[[0, 8, 9], 0] = 2
    labels[:3, 1] = 3
    affine = np.diag([10.0, 10, 10, 1])
    affine[0, 3] = -45
    regions = fv.load_atlas(nib.Nifti1Image(labels, affine)).regions
    assert list(regions["side"]) == ["right", "bilateral", "left"]


def test_a_column_of_anatomy_is_kept_as_it_is():
    table = pd.DataFrame({"name": ["Insula_L", "b"], "anatomy": ["area 13", None]})
    regions = fv.load_atlas(table).regions
    assert [region_title(regions, n) for n in (0, 1)] == ["area 13 (Insula_L)", "b"]


def test_a_result_without_the_columns_gains_them_and_goes_with_new_ones():
    new = [analysed(POWER[85:91], seed) for seed in range(3)]
    old = replace(new[0], regions=new[0].regions.drop(columns=["side", "anatomy"]))
    for result in (old, fv.compare(old, new[1]), fv.group_test([old, *new[1:]])):
        assert region_title(result.regions, 3) == "right precuneus (ROI089)"


def test_tables_end_with_q_distance_and_anatomy():
    result = analysed(POWER[85:91], method="all", diagnostics=False)
    pair = result.pairs("correlation").set_index(["region_a", "region_b"]).loc["ROI088", "ROI089"]
    assert list(pair[-3:]) == [15.8, "left precuneus", "right precuneus"]
    assert pair["q"] == result.matrix("correlation", "q").loc["ROI088", "ROI089"]
    edges = result.edges()
    assert list(edges)[-6:-3] == ["robust_beyond_delays", "q", "robust_q"]
    edge = edges.set_index(["source", "target"]).loc["ROI089", "ROI088"]
    assert list(edge[-2:]) == ["right precuneus", "left precuneus"]
    assert edge["robust_q"] == result.matrix("robust", "q").loc["ROI088", "ROI089"]
