"""Series on the surface. Both hemispheres have one mesh here, so a swap would go unnoticed."""

import nibabel as nib
import numpy as np
import pytest

from fmri_varme import InputError, extract
from fmri_varme.imaging.files.pairs import LEFT, RIGHT, hemisphere, other_hemisphere
from fmri_varme.imaging.files.run_files import companion_files, group_runs
from tests.imaging.builders import cortex, dlabel, dtseries, noise, quiet, saved
from tests.notices import warns

LABELS = np.array([0, 1, 1, 2, 2, 2])
VALUES = {"L": noise((6,), seed=1).T, "R": noise((6,), seed=2).T}
AXIS = cortex("left", range(6), 6) + cortex("right", range(6), 6)
ATLAS = dlabel([*LABELS, 0, 3, 3, 4, 4, 4], AXIS)
MEANS = np.column_stack(
    [VALUES[side][:, n == LABELS].mean(axis=1, dtype=float) for side in "LR" for n in (1, 2)]
)


def gifti(values, structure=None, step="0.000000"):
    arrays = [
        nib.gifti.GiftiDataArray(row, "time series", meta={"TimeStep": step}) for row in values
    ]
    meta = nib.gifti.GiftiMetaData({"AnatomicalStructurePrimary": structure} if structure else {})
    return nib.GiftiImage(darrays=arrays, meta=meta)


def pair(folder, pattern="sub-1_task-a_hemi-{}_bold.func.gii", **options):
    return [saved(gifti(VALUES[side], **options), folder / pattern.format(side)) for side in "LR"]


def test_hemispheres_are_one_run_in_whatever_order_and_one_brings_the_other(tmp_path):
    left, right = pair(tmp_path)
    left.with_name("sub-1_task-a_hemi-L_bold.json").write_text('{"RepetitionTime": 0.8}')
    assert companion_files(left) == [right]
    for given in ([left, right], [right, left], left, right):
        series = extract(given, ATLAS)
        np.testing.assert_allclose(series.values, MEANS)
        assert (series.tr, series.warnings) == (0.8, ())


def test_metadata_tell_the_side_and_one_array_may_hold_every_frame(tmp_path):
    right = saved(gifti([VALUES["R"].T], "CortexRight"), tmp_path / "a.func.gii")
    left = saved(gifti(VALUES["L"], "CortexLeft"), tmp_path / "b.func.gii")
    assert group_runs([right, left]) == [(right, left)]
    np.testing.assert_allclose(extract([right, left], ATLAS, tr=2).values, MEANS)


def test_annotations_label_their_own_hemisphere(tmp_path):
    colours = np.array([[1, 0, 0, 0], [0, 9, 0, 0], [0, 0, 9, 0]])
    for side in "lr":
        names = ["unknown", f"{side}_one", f"{side}_two"]
        nib.freesurfer.write_annot(tmp_path / f"{side}h.toy.annot", LABELS, colours, names)
    series = extract(pair(tmp_path), tmp_path / "rh.toy.annot", tr=2)
    np.testing.assert_allclose(series.values, MEANS)
    assert [name[-5:] for name in series.names] == ["l_one", "l_two", "r_one", "r_two"]


def test_a_time_step_has_no_unit_and_says_so(tmp_path):
    for step in ("2000.0", "2"):
        with warns("tr_without_unit"):
            assert extract(pair(tmp_path, step=step), ATLAS).tr == 2


def test_runs_are_paired_by_name_and_never_across_runs(tmp_path):
    one, two = (pair(tmp_path, f"run-{n}_hemi-{{}}.func.gii") for n in (1, 2))
    assert group_runs([one[0], two[0], one[1], two[1]]) == [tuple(one), tuple(two)]
    for files in ([one[0], two[1]], [*one, two[0]]):
        with pytest.raises(InputError, match="other hemisphere"):
            group_runs(files)
    for files, cause in (([one[0], two[1]], "differ in more"), ([one[0], two[0]], "same hemi")):
        with pytest.raises(InputError, match=cause):
            extract(files, ATLAS)


@pytest.mark.parametrize(
    ("name", "image", "cause"),
    [
        ("bold.gii", gifti(VALUES["L"]), "nothing says which hemisphere"),
        ("lh.bold.gii", gifti(VALUES["L"], "CortexRight"), "disagree"),
        ("lh.bold.gii", gifti(VALUES["L"][:, :5]), "mesh of 5 vertices"),
        ("lh.bold.gii", gifti(VALUES["L"][:1]), "not a time series"),
        ("lh.bold.gii", gifti(VALUES["L"], "Cerebellum"), "not one hemisphere"),
    ],
)
def test_a_doubtful_surface_is_refused(tmp_path, name, image, cause):
    with pytest.raises(InputError, match=cause):
        extract(saved(image, tmp_path / name), ATLAS, tr=2)


def test_one_hemisphere_alone_is_said_and_takes_no_atlas_of_the_other(tmp_path):
    path = saved(gifti(VALUES["R"]), tmp_path / "rh.bold.gii")
    with warns("one_hemisphere", naming="right"):
        np.testing.assert_allclose(extract(path, ATLAS, tr=2).values[:, 2:], MEANS[:, 2:])
    with pytest.raises(InputError, match="not of the same hemisphere"):
        extract(path, dlabel(LABELS, AXIS[:6]), tr=2)
    with pytest.raises(InputError, match=r"\.label\.gii or \.annot"):
        extract(path, tr=2)


def test_another_mesh_of_the_same_size_is_refused(tmp_path):
    with pytest.raises(InputError, match="fsaverage mesh"):
        extract(pair(tmp_path, "hemi-{}_space-fsaverage_bold.func.gii"), ATLAS, tr=2)


@pytest.mark.parametrize(
    ("name", "side", "other"),
    [
        ("task-left_hemi-R_bold.func.gii", RIGHT, "task-left_hemi-L_bold.func.gii"),
        ("rfMRI_REST1_LR.L.native.func.gii", LEFT, "rfMRI_REST1_LR.R.native.func.gii"),
        ("rest_rh_fsaverage5.gii", RIGHT, "rest_lh_fsaverage5.gii"),
    ],
)
def test_a_name_gives_the_side_and_the_other_file(tmp_path, name, side, other):
    assert (hemisphere(tmp_path / name), other_hemisphere(tmp_path / name).name) == (side, other)


@quiet
def test_a_frame_of_nan_on_the_surface_is_censored():
    values, expected = np.hstack(list(VALUES.values())), MEANS.copy()
    values[[0, 7]] = expected[[0, 7]] = np.nan
    np.testing.assert_allclose(extract(dtseries(values, AXIS), ATLAS).values, expected)
