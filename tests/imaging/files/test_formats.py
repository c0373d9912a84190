"""What we do not read is refused by its format's name, whatever the file is called."""

import bz2
import gzip
import io
import pickle
import tarfile
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from fmri_varme import InputError, extract, read_series
from tests.imaging.builders import AFFINE, autoregression, nifti, noise, quiet, saved, spheres
from tests.notices import warns

NIBABEL = Path(nib.__file__).parent / "tests" / "data"
TABLE = pd.DataFrame(autoregression(30, 3), columns=["BZh1", "NRRD", "version"])


def archive(kind):
    content = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(content, "w") as file:
            file.writestr("run.tsv", "1")
    else:
        with tarfile.open(fileobj=content, mode="w:gz") as file:
            file.addfile(tarfile.TarInfo("run.tsv"))
    return content.getvalue()


FOREIGN = {
    "DICOM.*dcm2niix": NIBABEL / "0.dcm",
    "MINC.*mnc2nii": NIBABEL / "tiny.mnc",
    "PAR/REC.*parrec2nii": NIBABEL / "T1.PAR",
    "NRRD": b"NRRD0004\ntype: float\n",
    "ZIP.*Unpack": archive("zip"),
    "tar.*Unpack": archive("tar"),
    "gzip.*gunzip": gzip.compress(b"1\t2\n3\t4\n"),
    "bzip2": bz2.compress(b"1\t2\n3\t4\n"),
    r"\.xls\).*\.xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500),
    r"RDS.*write\.table": gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\x01"),
    r"pickle.*numpy\.save": pickle.dumps(np.eye(3)),
    "LFS.*git lfs pull": b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 9\n",
    "annex.*datalad get": b"/annex/objects/MD5E-s9--4d7a.nii.gz\n",
    "web page": b"\n<!DOCTYPE html>\n<html><body>Log in</body></html>",
}


@pytest.mark.parametrize("cause", FOREIGN)
def test_content_tells_the_format_whatever_the_name(tmp_path, cause):
    content = FOREIGN[cause]
    for name in ("a.tsv", "a.xlsx", "a.mat", "a.npz", "a.nii.gz", "a.mgz", "lh.func.gii"):
        (tmp_path / name).write_bytes(
            content if isinstance(content, bytes) else content.read_bytes()
        )
        with pytest.raises(InputError, match=f"{name}: this is .*{cause}"):
            (read_series if name[2:] in ("tsv", "xlsx", "mat", "npz") else extract)(tmp_path / name)


def test_the_ending_tells_what_content_cannot(tmp_path):
    (tmp_path / "a.vtc").write_bytes(b"\x03\0run.fmr\0\x01\0" + noise().tobytes())
    for path, cause in ((tmp_path / "a.vtc", "BrainVoyager"), (NIBABEL / "small.mnc", "MINC")):
        for read in (extract, read_series):
            with pytest.raises(InputError, match=cause):
                read(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
def test_text_is_read_whatever_its_ending(tmp_path, encoding):
    for name in ("a.xls", "a.rec"):
        TABLE.to_csv(tmp_path / name, sep="\t", index=False, encoding=encoding)
        np.testing.assert_allclose(read_series(tmp_path / name).values, TABLE)


@quiet
def test_an_image_is_read_by_its_content(tmp_path):
    path = saved(nib.MGHImage(noise(), AFFINE), tmp_path / "a.mgz").rename(tmp_path / "a.nii.gz")
    one, other = (extract(image, spheres((2, 0, 0))).values for image in (path, nifti(noise())))
    np.testing.assert_allclose(one, other)


def test_a_workbook_holds_a_series_with_its_gaps(tmp_path):
    table = TABLE.mask(TABLE.index.to_series() == 7, axis=0)
    table.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    with warns("empty_rows", rows=[8]):
        series = read_series(tmp_path / "a.xlsx")
    np.testing.assert_allclose(series.values, table)
    assert series.names == list(table)


def test_values_with_a_unit_do_not_pass_for_the_names_of_rows(tmp_path):
    table = TABLE.copy()
    table.insert(0, "time", [f"{0.72 * n:.2f} s" for n in range(len(table))])
    table.to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_allclose(read_series(tmp_path / "a.csv").values, TABLE)
    table["time"] = [f"{value:.3f} %" for value in TABLE["NRRD"]]
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="no unit"):
        read_series(tmp_path / "a.csv")
