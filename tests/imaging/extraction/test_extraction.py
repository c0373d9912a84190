import subprocess
import sys
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.extraction.region_means import extract
from fmri_varme.imaging.files import stored
from tests.imaging.builders import (
    AFFINE,
    SHAPE,
    nifti,
    noise,
    quiet,
    saved,
    spheres,
    within,
)
from tests.notices import warns

LEFT, RIGHT, MIDDLE = (-6, -5, 1), (6, 5, 0), (0, 0, 0)
PAIR = spheres(LEFT, RIGHT)


@pytest.fixture
def frame_by_frame(monkeypatch):
    monkeypatch.setattr(stored, "_BLOCK_BYTES", 1)


def mean(data, voxels):
    return data[voxels].astype(float).mean(axis=0)


def test_power_spheres_equal_nilearn(tmp_path):
    from nilearn.maskers import NiftiSpheresMasker

    affine = np.array([[-4.0, 0, 0, 90], [0, 4, 0, -126], [0, 0, 4, -72], [0, 0, 0, 1]])
    path = saved(nifti(noise((46, 55, 46), 3), affine), tmp_path / "bold.nii.gz")
    series = extract(path)
    masker = NiftiSpheresMasker(
        series.regions[["x", "y", "z"]].to_numpy(), radius=5, standardize=None
    )
    np.testing.assert_allclose(series.values, masker.fit_transform(path), rtol=1e-6)
    assert series.names[0] == "ROI001"
    assert (series.coverage == 1).all()


def test_sphere_sizes_on_the_hcp_grid():
    affine = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
    sizes = extract(nifti(noise((91, 109, 91), 2), affine)).regions["n_voxels"]
    assert sizes.value_counts().to_dict() == {56: 131, 70: 98, 81: 35}


@given(st.tuples(*[st.floats(-4, 4)] * 3), st.floats(2, 6), st.floats(-0.5, 0.5))
def test_any_sphere_on_an_oblique_grid_equals_brute_force(centre, radius, angle):
    turn = nib.affines.from_matvec(nib.eulerangles.euler2mat(angle, angle / 2))
    data, image = noise(), nifti(noise(), turn @ AFFINE)
    series = extract(image, load_atlas(spheres(centre), radius=radius))
    voxels = within(centre, radius + 1e-6, affine=image.header.get_sform())
    np.testing.assert_allclose(series.values[:, 0], mean(data, voxels))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "A.NII.GZ", "a.img", "two.nii", "big.nii"])
@pytest.mark.parametrize("loaded", [False, True])
def test_every_container_gives_the_same_means(tmp_path, frame_by_frame, name, loaded):
    data = noise()
    kind = {"a.img": nib.Nifti1Pair, "two.nii": nib.Nifti2Image}.get(name, nib.Nifti1Image)
    image = kind(data, AFFINE, kind.header_class(endianness=">" if name == "big.nii" else "<"))
    image.set_sform(AFFINE, "mni")
    path, calls = saved(image, tmp_path / name), []
    series = extract(
        nib.load(path) if loaded else path, PAIR, tr=2, progress=lambda *a: calls.append(a)
    )
    np.testing.assert_allclose(series.values[:, 1], mean(data, within(RIGHT)))
    assert calls == [(done, 12) for done in range(1, 13)]


def test_an_empty_sphere_is_named_and_keeps_its_column():
    data = noise()
    with warns("regions_left_out", naming="region_002 at (60, 0, 0) [empty]"):
        series = extract(nifti(data), spheres(LEFT, (60, 0, 0), RIGHT))
    assert series.used.tolist() == [True, False, True]
    assert np.isnan(series.values[:, 1]).all()
    np.testing.assert_allclose(series.values[:, 2], mean(data, within(RIGHT)))


def test_a_tiny_radius_takes_the_nearest_voxel():
    data = noise()
    series = extract(nifti(data), load_atlas(spheres((0.6, 0.6, 1.4)), radius=0.1))
    np.testing.assert_array_equal(series.values[:, 0], data[5, 5, 6])
    assert series.regions["n_voxels"][0] == 1


def test_overlap_warns_and_identical_regions_are_refused():
    with warns("regions_overlap", naming="region_001 and region_002"):
        extract(nifti(noise()), spheres(MIDDLE, (2, 0, 0)))
    with pytest.raises(InputError, match="identical"):
        extract(nifti(noise()), spheres(MIDDLE, (0.01, 0, 0)))


@pytest.mark.parametrize("frame", [0, 1, 7, 11])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_voxel_that_is_ever_not_finite_is_left_out(frame_by_frame, frame, bad):
    data, voxels = noise(), within(MIDDLE)
    data[5, 5, 5, frame], voxels[5, 5, 5] = bad, False
    series = extract(nifti(data), spheres(MIDDLE))
    np.testing.assert_allclose(series.values[:, 0], mean(data, voxels))
    assert series.coverage[0] == 80 / 81


@quiet
@pytest.mark.parametrize("level", [0, 55.5])
def test_constant_voxels_do_not_dilute_the_mean(level):
    data, voxels = noise(), within(RIGHT)
    data[:, :, :5], voxels[:, :, :5] = level, False
    atlas = spheres(RIGHT, (-6, 0, -3))
    series = extract(nifti(data), atlas)
    np.testing.assert_allclose(series.values[:, 0], mean(data, voxels))
    assert series.regions["reason"].tolist() == [None, "only 20% covered"]
    assert extract(nifti(data), atlas, min_coverage=0.2).used.all()


def test_voxels_outside_the_field_of_view_count_against_coverage():
    assert extract(nifti(noise()), spheres((10, 0, 0))).coverage[0] == 51 / 81


@pytest.mark.parametrize("scaled", [False, True])
def test_integers_are_scaled_and_not_rounded(tmp_path, scaled):
    stored = np.random.default_rng(0).integers(30000, 32767, (*SHAPE, 5), dtype=np.int16)
    image, (slope, inter) = nifti(stored), (0.25, -3) if scaled else (1, 0)
    image.header.set_slope_inter(slope, inter)
    series = extract(saved(image, tmp_path / "bold.nii.gz"), PAIR)
    np.testing.assert_allclose(series.values[:, 0], mean(stored, within(LEFT)) * slope + inter)


def test_the_sform_wins_and_some_affine_is_required(tmp_path):
    data, image = noise(), nifti(noise())
    image.header.set_qform(np.eye(4), "scanner")
    with warns("qform_differs"):
        series = extract(saved(image, tmp_path / "a.nii"), PAIR)
    np.testing.assert_allclose(series.values[:, 0], mean(data, within(LEFT)))
    with pytest.raises(InputError, match="neither"):
        extract(saved(nifti(data, None), tmp_path / "b.nii"), PAIR)


def test_a_mask_is_matched_by_position_not_by_shape():
    data, inside = noise(), np.ones(SHAPE, np.uint8)
    inside[:4] = 0
    with warns("mask_on_other_grid"):
        series = extract(nifti(data), spheres(MIDDLE), mask=nib.as_closest_canonical(nifti(inside)))
    np.testing.assert_allclose(series.values[:, 0], mean(data, within(MIDDLE) & (inside > 0)))


@pytest.mark.parametrize("name", ["sub-1_space-T1w_desc-preproc_bold", "sub-1_desc-preproc_bold"])
def test_a_native_space_is_refused_by_name(tmp_path, name):
    with pytest.raises(InputError, match="not MNI"):
        extract(saved(nifti(noise()), tmp_path / f"{name}.nii"), PAIR)


def test_an_image_that_most_regions_miss_is_refused():
    with pytest.raises(InputError, match="of 264 regions miss the brain"):
        extract(nifti(noise((30, 30, 30), 3), np.diag([3.0, 3, 3, 1])))


def test_two_mni_spaces_are_recorded_and_noted(tmp_path):
    atlas = saved(nifti(within(LEFT).astype(np.int16)), tmp_path / "tpl-MNI152NLin6Asym_dseg.nii")
    bold = saved(nifti(noise()), tmp_path / "sub-1_space-MNI152NLin2009cAsym_bold.nii")
    with warns("spaces_differ", space="MNI152NLin2009cAsym", atlas_space="MNI152NLin6Asym"):
        provenance = extract(bold, atlas).provenance
    assert provenance["space"] == "MNI152NLin2009cAsym"
    assert provenance["atlas_space"] == "MNI152NLin6Asym"


def test_the_user_outranks_the_sidecar_which_outranks_the_header(tmp_path):
    path = saved(nifti(noise(), tr=1), tmp_path / "bold.nii.gz")
    (tmp_path / "bold.json").write_text('{"RepetitionTime": 2, "StartTime": 0.9}')
    for given_tr, expected in ((None, (2, "sidecar")), (3, (3, "user"))):
        with warns("tr_overridden", tr=expected[0]):
            series = extract(path, PAIR, tr=given_tr)
        assert (series.tr, series.provenance["tr_source"]) == expected
    assert series.provenance["start_time"] == 0.9


@pytest.mark.parametrize(("step", "unit"), [(0.72, "sec"), (720, "msec"), (720_000, "usec")])
def test_declared_units_are_converted(step, unit):
    assert extract(nifti(noise(), tr=step, unit=unit), PAIR).tr == 0.72


@quiet
@pytest.mark.parametrize(("step", "unit"), [(0, "sec"), (2000, "sec"), (2, "hz")])
def test_an_implausible_tr_is_asked_for(step, unit):
    with pytest.raises(InputError, match="--tr"):
        extract(nifti(noise(), tr=step, unit=unit), PAIR)
    assert extract(nifti(noise(), tr=step, unit=unit), PAIR, tr=2).tr == 2


@quiet
def test_the_sidecar_of_an_earlier_extraction_is_not_the_image_s(tmp_path):
    path = saved(nifti(noise()), tmp_path / "bold.nii")
    extract(path, PAIR, tr=3).save(tmp_path / "bold.tsv")
    assert extract(path, PAIR).tr == 2


def test_there_is_no_default_tr():
    with warns("no_tr"):
        assert extract(nib.Nifti1Image(noise(), AFFINE), PAIR).tr is None


def test_a_compressed_image_is_read_once_in_little_memory(tmp_path, monkeypatch):
    data = np.zeros((40, 40, 40, 400), np.float32)
    data[:11, :11, :11] = noise(frames=400)
    path = saved(nifti(data), tmp_path / "bold.nii.gz")
    opened, real_open = [], stored.igzip.open
    monkeypatch.setattr(stored.igzip, "open", lambda *a: opened.append(a) or real_open(*a))
    tracemalloc.start()
    extract(path, PAIR)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 5
    assert len(opened) == 2  # the header, then the data


def test_extraction_imports_nothing_heavy(tmp_path):
    path = saved(nifti(noise()), tmp_path / "bold.nii")
    PAIR.to_csv(tmp_path / "atlas.csv")
    code = "import sys, fmri_varme as fv; fv.extract(*sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, path, tmp_path / "atlas.csv"]
    modules = set(subprocess.check_output(command, text=True).split())
    assert "nibabel" in modules
    assert not modules & {"nilearn", "sklearn", "numba", "matplotlib", "scipy.stats"}


@quiet
def test_real_bold_has_260_usable_regions(real_data):
    regions = extract(real_data / "spm_face" / "bold.nii.gz").regions.set_index("id")
    assert regions.index[~regions["used"]].tolist() == [127, 184, 185, 250]
    assert regions["coverage"][250] == 0.25
    assert regions["coverage"][[35, 183, 249]].between(0.68, 0.81).all()
