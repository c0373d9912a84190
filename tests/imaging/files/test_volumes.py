"""Analyze, AFNI, MGH and a file for each frame, against means worked out from the array."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from fmri_varme import InputError, extract
from fmri_varme.imaging.files import stored
from fmri_varme.imaging.files.run_files import companion_files, group_runs
from tests.imaging.builders import AFFINE, SHAPE, nifti, noise, quiet, saved, spheres, within
from tests.notices import warns

CENTRES = [(-6, 2, 0), (6, -2, 4)]  # off the midline, so that any flip shows
ATLAS, DATA = spheres(*CENTRES), noise()


def means(data=DATA):
    return np.column_stack([data[within(centre)].mean(axis=0, dtype=float) for centre in CENTRES])


def frames(folder, pattern, numbers, data=DATA):
    paths = [folder / pattern.format(number) for number in numbers]
    return [saved(nifti(data[..., n]), path) for n, path in enumerate(paths)]


def brik(path, data=DATA, view=2, space="MNI", factors=None, step=(2, 77002)):
    attributes = {
        "DATASET_RANK": [3, data.shape[3]],
        "DATASET_DIMENSIONS": list(data.shape[:3]),
        "SCENE_DATA": [view, 2, 0],
        "DELTA": [2.0, -2.0, 2.0],
        "IJK_TO_DICOM_REAL": (np.diag([-1, -1, 1]) @ AFFINE[:3]).ravel().tolist(),
        "BRICK_TYPES": [3 if factors is None else 1] * data.shape[3],
        "BRICK_FLOAT_FACS": [0.0] * data.shape[3] if factors is None else factors.tolist(),
        "TAXIS_NUMS": [data.shape[3], 0, step[1]],
        "TAXIS_FLOATS": [0.0, float(step[0]), 0.0],
        "BYTEORDER_STRING": "MSB_FIRST",
        "TEMPLATE_SPACE": space,
    }
    blocks = []
    for name, value in attributes.items():
        kind = {str: "string", int: "integer", float: "float"}[type(value[0])]
        text = f"'{value}~" if kind == "string" else " ".join(map(str, value))
        blocks.append(f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(value)}\n{text}\n")
    path.write_text("".join(blocks))
    values = data.astype(">f4" if factors is None else ">i2")
    path.with_suffix(".BRIK").write_bytes(values.tobytes("F"))
    return path


@pytest.mark.parametrize("pattern", ["swr_{}.nii", "f-0005-{0:05}-{0:06}-01.img", "{}.nii.gz"])
def test_3d_files_are_one_run_in_natural_order_each_with_its_own_scale(tmp_path, pattern):
    for n in range(12):
        image = nifti(DATA[..., n])
        image.set_data_dtype("i2")
        nib.save(image, tmp_path / pattern.format(n + 1))
    merged = nib.concat_images([tmp_path / pattern.format(n + 1) for n in range(12)]).get_fdata()
    series = extract(sorted(tmp_path.iterdir()), ATLAS, tr=2)
    np.testing.assert_allclose(series.values, means(merged), rtol=1e-7)


def test_3d_files_give_no_tr(tmp_path):
    with warns("no_tr"):
        assert extract(frames(tmp_path, "v{}.nii", range(3)), ATLAS).tr is None


def test_runs_are_told_apart_by_folder_name_and_slow_number(tmp_path):
    patterns = ("a/r2_{}.nii", "a/r1_{}.nii", "b/r1_{}.nii", "a/rest_{}.nii")
    runs = [tuple(frames(tmp_path, pattern, range(8, 13))) for pattern in patterns]
    whole = [(saved(nifti(DATA), tmp_path / f"bold{n}.nii"),) for n in (1, 2)]
    assert group_runs([path for run in runs + whole for path in run[::-1]]) == runs + whole
    with pytest.raises(InputError, match="2 runs"):
        extract(runs[0] + runs[1], ATLAS)


@pytest.mark.parametrize(
    ("pattern", "numbers", "cause"),
    [
        ("v{}.nii", [1, 2, 4, 5], "v2.nii is followed by v4.nii.*missing"),
        ("v{}.nii", [1, 2, "02", 3], "repeated"),
        ("sub-{}_mean.nii", [1, 2, 3], "do not seem to count frames"),
        ("beta_000{}.nii", [1, 2, 3], "do not seem to count frames"),
    ],
)
def test_3d_files_that_are_no_whole_run_are_refused(tmp_path, pattern, numbers, cause):
    with pytest.raises(InputError, match=cause):
        extract(frames(tmp_path, pattern, numbers), ATLAS, tr=2)


def test_3d_files_must_share_a_grid(tmp_path):
    paths = frames(tmp_path, "v{}.nii", range(4))
    saved(nifti(DATA[..., 2], AFFINE @ np.diag([-1, 1, 1, 1])), paths[2])
    with pytest.raises(InputError, match=r"v2\.nii is not on the grid"):
        extract(paths, ATLAS, tr=2)


@pytest.mark.parametrize("flip", [False, True])
def test_analyze_takes_left_and_right_from_spms_matrix(tmp_path, flip):
    image = nib.Spm2AnalyzeImage(DATA, AFFINE)
    saved(image.slicer[::-1] if flip else image, tmp_path / "a.img")
    assert group_runs(sorted(tmp_path.iterdir())) == [(tmp_path / "a.hdr",)]
    assert {path.name for path in companion_files(tmp_path / "a.hdr")} == {"a.img", "a.mat"}
    series = extract(tmp_path / "a.img", ATLAS, tr=1)
    np.testing.assert_allclose(series.values, means())
    assert not series.warnings


@pytest.mark.parametrize("load", [Path, nib.load])
def test_analyze_without_that_matrix_is_never_read_silently(tmp_path, load):
    image, matrix = nib.Spm2AnalyzeImage(DATA, AFFINE), tmp_path / "a.mat"
    path = saved(image, tmp_path / "a.img")
    image.header["origin"][:3] = 6  # counted from 1
    path.with_suffix(".hdr").write_bytes(image.header.binaryblock)
    savemat(matrix, {"M": loadmat(matrix)["M"]})
    for _ in ("SPM99's matrix", "the origin alone"):
        with warns("left_right_unknown"):
            np.testing.assert_allclose(extract(load(path), ATLAS, tr=1).values, means())
        matrix.unlink(missing_ok=True)
    saved(nib.AnalyzeImage(DATA, AFFINE), path)
    with pytest.raises(InputError, match=r"Analyze image has no origin.*fslchfiletype"):
        extract(load(path), ATLAS, tr=1)


@pytest.mark.parametrize("given", ["e+tlrc.HEAD", "e+tlrc.BRIK", "e+tlrc.BRIK.gz", "loaded"])
def test_afni_scales_each_frame_and_gives_its_tr(tmp_path, given, monkeypatch):
    monkeypatch.setattr(stored, "_BLOCK_BYTES", 15_000)
    factors = np.linspace(0, 0.5, 12)  # 0 means none
    head = brik(tmp_path / "e+tlrc.HEAD", np.rint(DATA), factors=factors, step=(800, 77001))
    expected = means(nib.load(head).get_fdata())
    if given.endswith(".gz"):
        (tmp_path / given).write_bytes(gzip.compress(head.with_suffix(".BRIK").read_bytes()))
        head.with_suffix(".BRIK").unlink()
    series = extract(nib.load(head) if given == "loaded" else tmp_path / given, ATLAS)
    np.testing.assert_allclose(series.values, expected)
    assert (series.tr, series.provenance["format"]) == (0.8, "afni")


@pytest.mark.parametrize(("view", "space"), [(0, "ORIG"), (2, "TLRC"), (2, "TT_N27")])
def test_afni_outside_mni_takes_only_an_atlas_in_its_own_space(tmp_path, view, space):
    head = brik(tmp_path / "e.HEAD", view=view, space=space)
    with pytest.raises(InputError, match=f"{space}, not MNI"):
        extract(head, ATLAS)
    labels = within(CENTRES[0]) + 2 * within(CENTRES[1])
    atlas = brik(tmp_path / "atlas.HEAD", labels[..., None], view, space)
    np.testing.assert_allclose(extract(head, atlas).values, means())


@pytest.mark.parametrize(("lost", "cause"), [(".HEAD", "HEAD is missing"), (".BRIK", "BRIK is")])
def test_half_a_pair_is_refused(tmp_path, lost, cause):
    brik(tmp_path / "e.HEAD").with_suffix(lost).unlink()
    with pytest.raises(InputError, match=f"{cause}.*AFNI"):
        extract(next(tmp_path.iterdir()), ATLAS)


@pytest.mark.parametrize("name", ["a.mgz", "a.mgh"])
def test_mgh_gives_its_tr_in_seconds_and_serves_as_an_atlas(tmp_path, name):
    image = nib.MGHImage(DATA, AFFINE)
    image.header["tr"] = 720
    labels = np.int32(within(CENTRES[0]) + 2 * within(CENTRES[1]))
    atlas = saved(nib.MGHImage(labels, AFFINE), tmp_path / "aseg.mgz")
    series = extract(saved(image, tmp_path / name), atlas)
    np.testing.assert_allclose(series.values, means())
    assert (series.tr, series.warnings) == (0.72, ())
    with warns("atlas_may_be_native"):
        extract(nifti(DATA).slicer[1:], atlas)


@quiet
@pytest.mark.parametrize("fill", [np.nan, 0])
@pytest.mark.parametrize("blank", [[0], [4, 5, 11]])
def test_a_blank_volume_is_a_censored_frame(fill, blank, monkeypatch):
    monkeypatch.setattr(stored, "_BLOCK_BYTES", 8 * np.prod(SHAPE))
    data, expected = DATA.copy(), means()
    data[..., blank], expected[blank] = fill, np.nan
    np.testing.assert_allclose(extract(nifti(data), ATLAS).values, expected)
