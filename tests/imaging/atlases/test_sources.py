"""Atlases from FreeSurfer, GIFTI and nilearn."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import datasets
from sklearn.utils import Bunch

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.extraction.region_means import extract
from tests.imaging.builders import AFFINE, cortex, dtseries, nifti, saved
from tests.notices import warns

pytestmark = pytest.mark.filterwarnings("error::fmri_varme.errors.DataWarning")
KEYS = {"lh": [0, 1, 1, 2, 3, 2], "rh": [2, 2, 0, 1, 1, 3]}
TITLES = ["unknown", "insula", "cuneus", "Medial_wall"]
COLOURS = np.array([[25, 5, 25, 0], [9, 0, 0, 0], [0, 9, 0, 0], [0, 0, 9, 0]])


def annot(folder, side, titles=TITLES):
    path = folder / f"{side}.aparc.annot"
    nib.freesurfer.write_annot(path, np.array(KEYS[side]), COLOURS, titles)
    return path


def label_gii(folder, side, titles=TITLES):
    image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.int32(KEYS[side]), "label")])
    for key, title in enumerate(titles):
        image.labeltable.labels.append(label := nib.gifti.GiftiLabel(key))
        label.label = title
    return saved(image, folder / f"atlas.{side[0].upper()}.label.gii")


def destrieux():
    labels = [title.encode() for title in TITLES]
    return Bunch(labels=labels, map_left=np.array(KEYS["lh"]), map_right=np.array(KEYS["rh"]))


@pytest.mark.parametrize("write", [annot, label_gii])
def test_both_hemispheres_give_the_means_of_their_vertices(tmp_path, write):
    left, right = write(tmp_path, "lh"), write(tmp_path, "rh")
    values = np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32)
    image = dtseries(values, cortex("left", range(6), 6) + cortex("right", range(6), 6))
    columns = {"lh_insula": [1, 2], "lh_cuneus": [3, 5], "rh_insula": [9, 10], "rh_cuneus": [6, 7]}
    expected = pd.DataFrame({name: values[:, c].mean(axis=1) for name, c in columns.items()})
    for spec in (right, [right, left], destrieux()):
        found = extract(image, spec).to_frame()
        pd.testing.assert_frame_equal(found, expected.astype(float), atol=1e-6)


@pytest.mark.parametrize("write", [annot, label_gii])
def test_one_hemisphere_whose_first_label_is_a_region(tmp_path, write):
    path = write(tmp_path, "rh", list("abcd"))
    atlas = load_atlas(path)
    names = atlas.regions.set_index("id")["name"]
    assert "".join(names[atlas.labels]) == "ccabbd"
    assert list(atlas.geometry.nvertices) == ["CIFTI_STRUCTURE_CORTEX_RIGHT"]
    with pytest.raises(InputError, match="one file for each hemisphere"):
        load_atlas([path, path])
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match="truncated or damaged"):
        load_atlas(path)


def test_an_mgz_atlas(tmp_path):
    labels = np.int32([0, 17, 53]).reshape(3, 1, 1)
    regions = load_atlas(saved(nib.MGHImage(labels, AFFINE), tmp_path / "aseg.mgz")).regions
    assert regions[["id", "x"]].to_numpy().tolist() == [[17, 8], [53, 6]]


@pytest.mark.parametrize(
    "fields",
    [
        {"labels": np.array([b"a", b"gone", b"c"])},  # Schaefer, in nilearn 0.11
        {"labels": ["Background", "a", "gone", "c"]},  # Harvard-Oxford
        {"labels": ["c", "a"], "indices": ["3", "1"]},  # AAL
        {"labels": pd.DataFrame({"name": ["c", "a"]}, pd.Index([3, 1], name="index"))},  # Destrieux
        {"labels": np.rec.fromrecords([(3, b"c"), (1, b"a")], names="index,name")},
        {"labels": ["c", "a"], "lut": pd.DataFrame({"index": [3.0, 1.0], "name": ["c", "a"]})},
    ],
)
def test_nilearn_s_label_atlases(fields):
    image = nifti(np.int16([3, 0, 1]).reshape(3, 1, 1))
    atlas = load_atlas(Bunch(maps=image, description=".. _x:\n\nToy atlas\n=========\n", **fields))
    assert atlas.name == "Toy atlas"
    assert atlas.regions[["name", "x"]].to_numpy().tolist() == [["a", 6], ["c", 10]]


def test_nilearn_s_coordinates_keep_their_order_and_networks():
    fetched = datasets.fetch_coords_dosenbach_2010()
    regions = load_atlas(fetched).regions
    np.testing.assert_array_equal(regions[["x", "y", "z"]], fetched.rois)
    assert regions["name"].tolist() == list(fetched.labels)
    assert regions["module"].tolist() == list(fetched.networks)
    with warns("atlas_radii_unused", radii=[4, 5]):
        load_atlas(datasets.fetch_coords_seitzman_2018())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"maps": "msdl.nii", "atlas_type": "probabilistic"}, "probabilistic.*NiftiMapsMasker"),
        ({"maps": nifti(np.ones((2, 2, 2, 3)))}, "single 3-D volume.*NiftiMapsMasker"),
        ({"thin_7": "a.nii", "thick_7": "b.nii", "colors_7": "c.txt"}, "several.*Choose one"),
    ],
)
def test_nilearn_s_other_atlases_are_refused_by_name(fields, cause):
    with pytest.raises(InputError, match=f"Toy atlas.*{cause}"):
        load_atlas(Bunch(description=b"Toy atlas\n=========\n", **fields))
