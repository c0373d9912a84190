import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.extraction.region_means import extract
from tests.imaging.builders import SHAPE, nifti, noise, quiet, saved

XYZ = ["x", "y", "z"]


@pytest.fixture
def labels():
    labels = np.zeros(SHAPE, np.int16)
    labels[1:3, 2:5, 5], labels[6:9, 6:9, 6:9] = 20, 7
    return labels


def test_power_is_nilearn_s_table_with_the_published_modules():
    from nilearn.datasets import fetch_coords_power_2011

    regions = load_atlas("power264").regions
    np.testing.assert_array_equal(regions[["id", *XYZ]], fetch_coords_power_2011().rois)
    sizes = regions["module"].value_counts()
    assert (len(sizes), (sizes**2).sum(), sizes["DM"]) == (14, 7760, 58)
    assert regions["id"][regions["module_name"] == "visual"].tolist() == list(range(143, 174))


def test_another_numbering_of_the_power_points_is_joined_by_coordinate():
    power = load_atlas().regions
    other = power.sample(frac=1, random_state=0).assign(id=range(1, 265))
    assert load_atlas(other[XYZ]).regions["module"].tolist() == other["module"].tolist()
    relabelled = load_atlas(labels=other[["id", *XYZ]].assign(network=other["module"] + "!"))
    assert relabelled.regions["module"].tolist() == (power["module"] + "!").tolist()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name\tx\ty\tz\nNA\t1.5\t2\t3\n007\t-4\t5\t6\n", ["NA", "007"]),
        ("ROI Label;ROI Name;R;A;S\n1;a b;1,5;2;3\n2;c;-4;5;6\n", ["a b", "c"]),
        ("ROI,MNI X,MNI Y,MNI Z\n5,1.5,2,3\n9,−4,5,6\n", ["region_005", "region_009"]),
        ("Place,MNI,,\nname,x,y,z\na,1.5,2,3\nb,-4,5,6\n", ["a", "b"]),
        ("1.5 2 3\n-4 5 6\n", ["region_001", "region_002"]),
    ],
)
def test_coordinate_tables(tmp_path, text, names):
    (tmp_path / "atlas.txt").write_text(text, encoding="utf-8")
    regions = load_atlas(tmp_path / "atlas.txt").regions
    assert regions["name"].tolist() == names
    assert regions[XYZ].to_numpy().tolist() == [[1.5, 2, 3], [-4, 5, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n", "all three"),
        ("x,y,z\n1,2,\n", "no valid coordinates"),
        ("x,y,z\n1,2,three\n", "column z, row 1"),
        ("name,x,y,z\na,1,2,3\na,4,5,6\n", "duplicate"),
        ("name,module\na,Visual\nb,visual\n", "look like one module"),
        ("1,2,3,4\n5,6,7,8\n", "Add a header"),
    ],
)
def test_bad_tables(tmp_path, text, cause):
    (tmp_path / "atlas.csv").write_text(text)
    with pytest.raises(InputError, match=f"atlas.csv.*{cause}"):
        load_atlas(tmp_path / "atlas.csv")


def test_a_label_image_gives_means_and_centroids(labels):
    data = noise()
    series = extract(nifti(data), nifti(labels))
    assert series.regions[["id", *XYZ]].to_numpy().tolist() == [[7, -4, 4, 4], [20, 7, -4, 0]]
    np.testing.assert_allclose(series.values[:, 1], data[labels == 20].astype(float).mean(axis=0))


def test_labels_on_another_grid_equal_nilearn():
    from nilearn.maskers import NiftiLabelsMasker

    fine = np.random.default_rng(0).integers(0, 5, (14, 14, 14), dtype=np.int16)
    atlas = nifti(np.pad(fine, 2), nib.affines.from_matvec(1.1 * np.eye(3), [-9.2] * 3))
    expected = NiftiLabelsMasker(atlas, standardize=None).fit_transform(nifti(noise()))
    np.testing.assert_allclose(extract(nifti(noise()), atlas).values, expected, rtol=1e-6)


@quiet
def test_a_label_that_is_absent_keeps_its_column(tmp_path, labels):
    path = saved(nifti(labels), tmp_path / "my_dseg.nii.gz")
    table = "index\tname\tnetwork\n20\tlast\tB\n0\tnone\t\n9\tgone\tA\n7\tfirst\tA\n"
    (tmp_path / "my_dseg.tsv").write_text(table)
    series = extract(nifti(noise()), path)
    assert series.names == ["first", "gone", "last"]
    assert series.regions["module"].tolist() == ["A", "A", "B"]
    assert series.used.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "text",
    ["Left V1\nB\n", "Background\nLeft V1\nB\n", '# colours\n20 B 0 0 9\n7 "Left V1" 1 2 3\n'],
)
def test_lists_of_names(tmp_path, labels, text):
    (tmp_path / "names.txt").write_text(text)
    atlas = load_atlas(nifti(labels), labels=tmp_path / "names.txt")
    assert atlas.regions["name"].tolist() == ["Left V1", "B"]


def test_mismatched_labels_are_refused(labels):
    with pytest.raises(InputError, match="3 rows but the atlas has 2"):
        load_atlas(nifti(labels), labels=pd.DataFrame({"name": list("abc")}))
    with pytest.raises(InputError, match="no row for the atlas's regions 20"):
        load_atlas(nifti(labels), labels=pd.DataFrame({"id": [7, 8], "name": list("ab")}))
    with pytest.raises(InputError, match="whole numbers"):
        load_atlas(nifti(labels / 3))
    with pytest.raises(InputError, match="Unknown atlas"):
        load_atlas("powr")


def test_labels_in_the_subject_s_space_work_but_give_no_mni_coordinates(tmp_path, labels):
    series = extract(saved(nifti(noise()), tmp_path / "sub-1_space-T1w_bold.nii"), nifti(labels))
    assert series.used.all()
    assert series.regions[XYZ].isna().all(axis=None)
