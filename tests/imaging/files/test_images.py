import gzip
from contextlib import suppress

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmri_varme.errors import InputError
from fmri_varme.imaging.extraction.region_means import extract
from tests.imaging.builders import cortex, dlabel, dtseries, nifti, noise, quiet, spheres

ATLAS = spheres((0, 0, 0))
WHOLE = nifti(noise()).to_bytes()
PACKED = gzip.compress(WHOLE)


def claiming(shape):
    header = nib.Nifti2Image(noise(), np.eye(4)).header
    header.set_data_shape(shape)
    return gzip.compress(header.binaryblock + bytes(1000))


BAD_FILES = {
    "empty": (b"", "is empty"),
    "text": (b"a line of text\n" * 50, "not a NIfTI"),
    "cut header": (WHOLE[:100], "truncated"),
    "cut": (WHOLE[:-1], "truncated"),
    "cut gzip": (PACKED[:-3000], "truncated"),
    "short inside gzip": (gzip.compress(WHOLE[:-4]), "truncated"),
    "checksum": (PACKED[:-8] + bytes(4) + PACKED[-4:], "damaged"),
    "3-D": (nifti(noise()[..., 0]).to_bytes(), "3-D image"),
    "one frame": (nifti(noise(frames=1)).to_bytes(), "3-D image"),
    "complex": (nifti(noise().astype(np.complex64)).to_bytes(), "no real numbers"),
    "blank": (nifti(0 * noise()).to_bytes(), "blank"),
    "absurd": (claiming((30000, 30000, 30000, 30000)), "past the limit"),
    "too large for its file": (claiming((91, 109, 91, 1200)), "too small"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_image_is_named_with_its_cause(tmp_path, case):
    content, cause = BAD_FILES[case]
    (tmp_path / "bold.nii.gz").write_bytes(content)
    with pytest.raises(InputError, match=rf"bold\.nii\.gz: .*{cause}"):
        extract(tmp_path / "bold.nii.gz", ATLAS)


@quiet
def test_an_image_may_come_in_several_gzip_members(tmp_path):
    path = tmp_path / "bold.nii.gz"
    path.write_bytes(gzip.compress(WHOLE[:999]) + gzip.compress(WHOLE[999:]))
    whole = extract(nib.Nifti1Image.from_bytes(WHOLE), ATLAS)
    np.testing.assert_array_equal(extract(path, ATLAS).values, whole.values)


def test_missing_files_and_dangling_links_are_told_apart(tmp_path):
    (tmp_path / "link.nii").symlink_to(tmp_path / "absent.nii")
    for name, cause in (
        ("absent.nii", "Check the path"),
        ("link.nii", "datalad"),
        ("", "not a file"),
    ):
        with pytest.raises(InputError, match=cause):
            extract(tmp_path / name)


@quiet
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("dense", [False, True])
@settings(max_examples=150)
@given(changes=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 255)), min_size=1, max_size=6))
def test_a_damaged_header_gives_a_series_or_our_error(tmp_path_factory, dense, changes):
    axis = cortex("left", range(4), 4)
    content = bytearray(dtseries(noise((5,), 4), axis).to_bytes() if dense else WHOLE)
    for place, byte in changes:
        content[int(place * (len(content) - 80 if dense else 351))] = byte
    path = tmp_path_factory.getbasetemp() / "damaged.nii"
    path.write_bytes(content)
    with suppress(InputError):
        series = extract(path, dlabel([1, 1, 2, 2], axis) if dense else ATLAS)
        assert np.isfinite(series.values[:, series.used]).all()
