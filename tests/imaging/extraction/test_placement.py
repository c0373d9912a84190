"""What headers and names say of an image's space, and of its atlas's."""

import nibabel as nib
import numpy as np
import pytest

from fmri_varme import InputError, extract
from tests.imaging.builders import (
    AFFINE,
    cortex,
    dlabel,
    dtseries,
    nifti,
    noise,
    quiet,
    saved,
    spheres,
    within,
)
from tests.notices import codes, find

pytestmark = quiet
DATA = noise()
CENTRE = (4, 2, -4)
MEAN = DATA[within(CENTRE)].mean(axis=0, dtype=float)


def coded(data, sform, qform=0, affine=AFFINE):
    image = nifti(data, affine)
    image.set_sform(affine, sform)
    image.set_qform(affine, qform)
    return image


@pytest.mark.parametrize(
    ("name", "sform", "qform", "warnings", "is_guessed"),
    [
        ("a.nii", 3, 3, ["header_not_mni"], False),
        ("a.nii", 0, 3, ["header_not_mni"], False),
        ("a.nii", 5, 1, ["header_not_mni"], False),
        ("a.nii", 4, 3, [], False),
        ("a.nii", 2, 0, [], True),
        ("a_space-MNI.nii", 3, 3, [], False),
    ],
)
def test_the_header_s_code_is_heeded(tmp_path, name, sform, qform, warnings, is_guessed):
    series = extract(saved(coded(DATA, sform, qform), tmp_path / name), spheres(CENTRE))
    np.testing.assert_allclose(series.values[:, 0], MEAN)
    assert codes(series.warnings) == warnings
    assert ("space_assumed" in codes(series.guesses)) == is_guessed


@pytest.mark.parametrize(("code", "warnings"), [(3, []), (4, ["header_not_mni"])])
def test_a_talairach_atlas_suits_only_a_talairach_image(code, warnings):
    atlas = coded(np.ones((4, 4, 4), "i2"), 3, affine=np.eye(4))
    assert codes(extract(coded(DATA, code), atlas).warnings) == warnings


def test_an_atlas_s_guesses_reach_the_series():
    series = extract(coded(DATA, 4), spheres(CENTRE).assign(label="V1"))
    find(series.guesses, "atlas_columns", headings={"name": "label"})


@pytest.mark.parametrize(
    ("sform", "offset", "length"), [(0, 76, 4), (4, 280, 48)], ids=["qfac", "sform"]
)
def test_a_field_left_at_zero_does_not_lose_the_qform(tmp_path, sform, offset, length):
    affine = np.diag([-1, 1, 1, 1]) @ AFFINE  # right-handed, so that qfac is 1
    path = saved(coded(DATA[::-1], sform, 4, affine), tmp_path / "a.nii")
    content = bytearray(path.read_bytes())
    content[offset : offset + length] = bytes(length)
    path.write_bytes(content)
    np.testing.assert_allclose(extract(path, spheres(CENTRE)).values[:, 0], MEAN)


SIZE = 642
SURFACE = np.random.default_rng(0).normal(size=(12, SIZE)).astype("f4")
LABELS = 1 + np.arange(SIZE) % 2


def on_meshes(folder, image, atlas):
    axis = cortex("left", range(SIZE), SIZE)
    frames = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(row) for row in SURFACE])
    labels = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(LABELS.astype("i4"), "label")])
    return extract(
        saved(frames if ".gii" in image else dtseries(SURFACE, axis), folder / image),
        saved(labels if ".gii" in atlas else dlabel(LABELS, axis), folder / atlas),
        tr=0.72,
    )


@pytest.mark.parametrize(
    ("image", "atlas"),
    [
        ("hemi-L_space-onavg_bold.func.gii", "tpl-fsaverage_hemi-L_dseg.label.gii"),
        ("hemi-L_space-fsaverage3_bold.func.gii", "space-civet_hemi-L_dseg.label.gii"),
        ("space-onavg_bold.dtseries.nii", "tpl-fsLR_dseg.dlabel.nii"),
        ("space-fsLR_bold.dtseries.nii", "space-dhcpSym_dseg.dlabel.nii"),
    ],
)
def test_two_named_meshes_that_differ_are_refused(tmp_path, image, atlas):
    with pytest.raises(InputError, match="made for this mesh"):
        on_meshes(tmp_path, image, atlas)


@pytest.mark.parametrize(
    ("image", "atlas", "expected"),
    [
        ("hemi-L_space-fsaverage3_bold.func.gii", "tpl-fsaverage_hemi-L_dseg.label.gii", []),
        ("hemi-L_space-onavg_bold.func.gii", "space-onavg_dseg.dlabel.nii", []),
        ("hemi-L_space-onavg_bold.func.gii", "lh.aparc.label.gii", ["mesh_unknown"]),
        ("hemi-L_space-onavg_bold.func.gii", "mine.dlabel.nii", ["mesh_unknown"]),
        ("hemi-L_space-fsaverage3_bold.func.gii", "space-MNI_hemi-L.label.gii", ["mesh_assumed"]),
    ],
)
def test_a_mesh_that_only_one_names_is_said_to_be_assumed(tmp_path, image, atlas, expected):
    series = on_meshes(tmp_path, image, atlas)
    np.testing.assert_allclose(series.values[:, 0], SURFACE[:, ::2].mean(axis=1, dtype=float))
    assert [code for code in codes(series.warnings + series.guesses) if "mesh" in code] == expected


def test_cifti_is_read_if_nibabel_no_longer_suits_our_quicker_axis(tmp_path, monkeypatch):
    names = ("a.dtseries.nii", "a.dlabel.nii")
    expected = on_meshes(tmp_path, *names).values
    monkeypatch.setattr("fmri_varme.imaging.files.cifti.Grayordinates.name", property())
    np.testing.assert_array_equal(on_meshes(tmp_path, *names).values, expected)
