import pickle

import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.extraction.region_means import extract
from fmri_varme.imaging.files import stored
from fmri_varme.imaging.files.images import open_image
from fmri_varme.imaging.io.loading import read_series
from tests.imaging.builders import (
    AFFINE,
    SHAPE,
    cortex,
    dlabel,
    dtseries,
    nifti,
    noise,
    quiet,
    saved,
    spheres,
    surface,
)
from tests.notices import warns

pytestmark = quiet
# Ten vertices a side, 2 mm apart along y. The data lack vertices 0 and 1, the "medial wall".
LINE = np.column_stack([np.full(10, 40), 2 * np.arange(10), np.zeros(10)])
VOXELS = np.array([[5, 5, 5], [4, 5, 5], [0, 5, 5]])  # at x = 0, 2 and 10 mm


def thalamus(voxels=VOXELS, affine=AFFINE):
    return BrainModelAxis("thalamus_left", voxel=voxels, affine=affine, volume_shape=SHAPE)


AXIS = cortex("left", range(2, 10), 10) + cortex("right", range(2, 10), 10) + thalamus()
VALUES = noise((7,), len(AXIS)).astype(float)


@pytest.fixture
def surfaces(tmp_path):
    return [surface(LINE * [sign, 1, 1], tmp_path / f"{sign}.surf.gii") for sign in (-1, 1)]


def means(*groups):
    return np.column_stack([VALUES[:, group].mean(axis=1) for group in groups])


@pytest.mark.parametrize("form", ["path", "loaded", "in memory"])
def test_spheres_take_vertices_by_number_and_voxels_by_position(
    tmp_path, surfaces, monkeypatch, form
):
    monkeypatch.setattr(stored, "_BLOCK_BYTES", 100)
    path = saved(dtseries(VALUES, AXIS), tmp_path / "run.dtseries.nii")
    image = {"path": path, "loaded": nib.load(path), "in memory": dtseries(VALUES, AXIS)}[form]
    series = extract(image, spheres((-40, 4, 0), (40, 18, 0), (0, 0, 0)), surfaces=surfaces)
    np.testing.assert_allclose(series.values, means([0, 1, 2], [13, 14, 15], [16, 17]))
    assert series.tr == 0.72


def test_the_header_is_read_as_nibabel_reads_it(tmp_path):
    axis = thalamus(VOXELS[:1]) + AXIS[:16] + thalamus(VOXELS[1:])
    path = saved(dtseries(VALUES, axis), tmp_path / "run.dtseries.nii")
    ours = open_image(path).axes[1]
    for mine, theirs in (
        (ours, axis),
        (ours[5:], axis[5:]),
        (pickle.loads(pickle.dumps(ours)), axis),
    ):
        assert theirs == mine
        assert mine.volume_mask.tolist() == theirs.volume_mask.tolist()


def test_a_grayordinate_is_judged_by_its_whole_series(surfaces):
    values = VALUES.copy()
    values[-1, 0] = values[0, 0]
    values[:, 1], values[3, 2], values[2:4, 3] = 7, np.nan, [np.inf, -np.inf]
    series = extract(
        dtseries(values, AXIS), spheres((-40, 8, 0)), surfaces=surfaces, min_coverage=0
    )
    np.testing.assert_allclose(series.values[:, 0], values[:, [0, 4]].mean(axis=1))


def test_an_empty_sphere_moves_to_free_grayordinates_within_reach(surfaces):
    atlas = spheres((-46, 10, 0), (-40, 18, 0), (49, 10, 0))
    with warns("spheres_moved"):
        series = extract(dtseries(VALUES, AXIS), atlas, surfaces=surfaces)
    np.testing.assert_allclose(series.values[:, :2], means([1, 2, 3, 4], [5, 6, 7]))
    assert series.provenance["moved_spheres"] == {"region_001": 6.0}
    assert series.used.tolist() == [True, True, False]


def test_no_sphere_moves_in_data_without_subcortex(surfaces):
    image = dtseries(VALUES[:, :16], AXIS[:16])
    series = extract(image, spheres((-34, 10, 0), (40, 10, 0)), surfaces=surfaces)
    assert series.used.tolist() == [False, True]


def test_dead_grayordinates_are_left_out():
    values = VALUES.copy()
    values[:, 0], values[3, 1] = 0, np.nan
    series = extract(dtseries(values, AXIS), dlabel([1] * 5 + [0] * 14, AXIS))
    np.testing.assert_allclose(series.values, means([2, 3, 4]))
    assert series.coverage[0] == 0.6


def test_labels_join_by_structure_and_vertex_not_by_position():
    axis = cortex("right", range(10), 10) + cortex("left", range(10), 10)
    series = extract(dtseries(VALUES, AXIS), dlabel([1] * 5 + [0] * 13 + [2] * 2, axis))
    np.testing.assert_allclose(series.values, means([8, 9, 10], [6, 7]))
    assert series.names == ["area1", "area2"]
    with pytest.raises(InputError, match="mesh of 10 vertices, but image is on one of 12"):
        extract(dtseries(VALUES, AXIS), dlabel([1] * 12, cortex("left", range(12), 12)))


def test_subcortical_labels_join_in_world_coordinates():
    flipped = thalamus(np.array([[10, 5, 5], [6, 5, 5]]), np.diag([-1, 1, 1, 1]) @ AFFINE)
    series = extract(dtseries(VALUES, AXIS), dlabel([1, 2], flipped))
    np.testing.assert_allclose(series.values, means([18], [17]))


def test_a_label_image_applies_to_grayordinates(surfaces):
    labels = np.zeros(SHAPE, np.int16)
    labels[3:7] = 4
    series = extract(dtseries(VALUES, AXIS), nifti(labels), surfaces=surfaces)
    np.testing.assert_allclose(series.values, means([16, 17]))


@pytest.mark.parametrize(("aligned", "columns"), [("", [0, 1, 2]), ("_MSMAll", [0, 1, 2, 3, 4])])
def test_an_hcp_subject_s_own_surfaces_are_found(tmp_path, aligned, columns):
    folder = tmp_path / "7" / "MNINonLinear"
    far = np.full((32482, 3), 90)
    for name, shift in (("", 0), ("_MSMAll", -4)):
        for side, sign in (("L", -1), ("R", 1)):
            points = (np.vstack([LINE, far]) + np.array([0, shift, 0])) * [sign, 1, 1]
            surface(
                points, folder / f"fsaverage_LR32k/7.{side}.midthickness{name}.32k_fs_LR.surf.gii"
            )
    image = dtseries(VALUES[:, :8], cortex("left", range(2, 10), 32492))
    path = saved(image, folder / f"Results/run/run_Atlas{aligned}.dtseries.nii")
    np.testing.assert_allclose(extract(path, spheres((-40, 4, 0))).values, means(columns))


def test_wrong_surfaces_are_refused(tmp_path, surfaces):
    native = surface(-LINE, tmp_path / "T1w" / "fsaverage_LR32k" / "L.surf.gii")
    cases = {"hemisphere": surfaces[::-1], "32,492": None, "own space": [native, surfaces[1]]}
    for cause, given in cases.items():
        with pytest.raises(InputError, match=cause):
            extract(dtseries(VALUES, AXIS), surfaces=given)


def test_a_series_that_is_not_in_seconds_has_no_tr():
    with pytest.raises(InputError, match="--tr"):
        extract(dtseries(VALUES, AXIS, unit="hertz"), dlabel([1] * 19, AXIS))


def test_parcel_means_equal_workbench_and_its_files_are_read(tmp_path, workbench):
    labels = saved(dlabel([3] * 6 + [0, 7, 7] + [1] * 8 + [2, 2], AXIS), tmp_path / "a.dlabel.nii")
    dense, parcels = tmp_path / "wb.dtseries.nii", tmp_path / "wb.ptseries.nii"
    ours = saved(dtseries(VALUES, AXIS), tmp_path / "run.dtseries.nii")
    workbench("-cifti-math", "2 * x", dense, "-var", "x", ours)
    workbench("-cifti-parcellate", dense, labels, "COLUMN", parcels)
    series, reference = extract(dense, labels), read_series(parcels)
    np.testing.assert_allclose(series.values, reference.values, rtol=1e-6)
    assert (series.names, series.tr) == (reference.names, reference.tr)


@pytest.fixture(scope="module")
def standard_run(real_data, tmp_path_factory):
    axis = nib.load(real_data / "cifti" / "ones.dscalar.nii").header.get_axis(1)
    return saved(
        dtseries(noise((4,), len(axis)), axis), tmp_path_factory.mktemp("c") / "r.dtseries.nii"
    )


def test_glasser_means_equal_workbench(real_data, standard_run, workbench, tmp_path):
    labels, parcels = real_data / "cifti" / "glasser360.dlabel.nii", tmp_path / "wb.ptseries.nii"
    workbench("-cifti-parcellate", standard_run, labels, "COLUMN", parcels)
    series, reference = extract(standard_run, labels), read_series(parcels)
    np.testing.assert_allclose(series.values, reference.values, rtol=1e-6)
    assert series.names == reference.names


def test_eleven_power_spheres_move_on_the_average_surface(standard_run):
    series = extract(standard_run)
    moved = [int(name[3:]) for name in series.provenance["moved_spheres"]]
    assert moved == [15, 27, 83, 109, 120, 130, 154, 158, 186, 206, 215]
    assert series.used.all()
    assert series.regions["n_voxels"].max() == 113


def test_real_labels_with_zero_pixdim_load_with_centroids(real_data):
    regions = load_atlas(real_data / "cifti" / "glasser360.dlabel.nii").regions
    assert (np.sign(regions["x"]) == np.where(regions["name"].str[0] == "L", -1, 1)).all()
    assert (len(regions), regions["name"][0]) == (360, "R_V1_ROI")


def test_other_real_cifti_files_are_explained(real_data):
    cases = {
        "cifti1.dscalar.nii": "CIFTI-1.*-cifti-version-convert",
        "ones.dscalar.nii": "dtseries",
    }
    for name, cause in cases.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            extract(real_data / "cifti" / name)
