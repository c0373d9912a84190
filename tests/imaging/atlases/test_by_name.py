"""Atlases that nilearn fetches, with a stand-in for its download."""

import numpy as np
import pytest
from nilearn import datasets
from sklearn.utils import Bunch

import fmri_varme as fv
from fmri_varme.imaging.atlases import fetched
from tests.imaging.builders import nifti, saved
from tests.workflow.studies import command

PARCELS = ["LH_Vis_1", "LH_Default_pCunPCC_1", "RH_Vis_1"]
LABELS = np.int16([1, 2, 3]).reshape(3, 1, 1) * np.ones((3, 2, 2), np.int16)


@pytest.fixture(autouse=True)
def asked(monkeypatch):
    calls = []

    def fetch(n_rois, yeo_networks, verbose):
        calls.append((n_rois, yeo_networks))
        names = [f"{yeo_networks}Networks_{parcel}" for parcel in PARCELS]
        return Bunch(maps=nifti(LABELS), labels=["Background", *names])

    monkeypatch.setattr(datasets, "fetch_atlas_schaefer_2018", fetch)
    fetched.by_name.cache_clear()
    yield calls
    fetched.by_name.cache_clear()


def test_the_name_chooses_the_parcels_and_networks(asked):
    atlas = fv.load_atlas("Schaefer-400x17")
    assert atlas.name == "schaefer400x17"
    assert list(atlas.regions["module"]) == ["Vis", "Default", "Vis"]
    fv.load_atlas("schaefer100")
    assert asked == [(400, 17), (100, 7)]
    with pytest.raises(fv.InputError, match=r"Unknown atlas.*schaefer100"):
        fv.load_atlas("schaefer150")


@pytest.mark.parametrize("kind", ["image", "series"])
def test_a_study_of_images_or_of_series(tmp_path, kind):
    values = np.random.default_rng(0).normal(100, 1, (3, 2, 2, 60))
    options = ["--atlas", "schaefer100", "--tr", 2, "--method", "correlation", "--no-report"]
    if kind == "image":
        image = saved(nifti(values), tmp_path / "bold.nii")
        command("fit", image, "-o", tmp_path / "out", *options)
    else:
        (tmp_path / "study").mkdir()
        np.savetxt(tmp_path / "study" / "sub-01.txt", values[:, 0, 0].T)
        command("run", tmp_path / "study", tmp_path / "out", *options)
    regions = fv.load_result(tmp_path / "out").regions
    assert list(regions["module"]) == ["Vis", "Default", "Vis"]
    assert regions["anatomy"][2] == "right visual cortex"
    assert regions["x"].notna().all()


def test_a_failed_download(monkeypatch):
    def fetch(**options):
        raise ConnectionError("no route")

    monkeypatch.setattr(datasets, "fetch_atlas_schaefer_2018", fetch)
    with pytest.raises(fv.InputError, match=r"schaefer100 \(no route\).*NILEARN_DATA"):
        fv.load_atlas("schaefer100")


def test_coordinates_that_nilearn_ships():
    regions = fv.load_atlas("dosenbach160").regions
    assert (len(regions), regions["module"].nunique()) == (160, 6)
