"""What a file is, by its content before its name, and the conversion for what we do not read."""

import re
import zipfile
import zlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fmri_varme.errors import InputError

IMAGE_FORMATS = ("nifti", "cifti", "analyze", "afni", "mgh", "gifti")  # in a provenance
GZIP_MAGIC = b"\x1f\x8b\x08"
_VOLUME_ENDINGS = (".nii", ".hdr", ".img", ".mgh", ".mgz", ".head", ".brik")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]|\0{4}")
_SAMPLE = 2048


@dataclass(frozen=True)
class Format:
    """A kind of file, and what to do with it where it is not read.

    `magic` matches its first bytes. `endings` tell only what no `magic` does, and never text.
    """

    name: str
    remedy: str
    magic: bytes | None = None
    endings: tuple[str, ...] = ()


def _as_image(ending: str) -> str:
    return f"Give it where an image belongs, under a name that ends in {ending}."


def _as_table(how: str) -> str:
    return f"Save it as tab-separated text, {how}."


_UNPACK = "Unpack it, and give the files inside."
NIFTI = Format("a NIfTI or CIFTI image", _as_image(".nii"), rb"(.{344}n[+i]1|.{4}n[+i]2)\0")
ANALYZE = Format("an Analyze image", _as_image(".hdr"), rb"\\\x01\0\0|\0\0\x01\\", (".img",))
MGH = Format("a FreeSurfer MGH image", _as_image(".mgz"), rb"\0\0\0\x01\0")
AFNI = Format("an AFNI data set", _as_image(".HEAD"), rb"\s*type *= *\w+-attribute", (".brik",))
GIFTI = Format("a GIFTI surface file", _as_image(".gii"), rb"\W*<(\?xml.*<)?(!DOCTYPE )?GIFTI")
ANNOT = Format("a FreeSurfer annotation", "Give it as the atlas of a surface.", None, (".annot",))
XLSX = Format("an Excel workbook", "Give it a name that ends in .xlsx, or save it as text.")
NPZ = Format("a NumPy archive", "Give it as a series, under a name that ends in .npz.")
NPY = Format("a NumPy array", "Give it as a series, under a name that ends in .npy.", rb"\x93NUMPY")
MAT = Format(
    "a MATLAB file",
    "Give a series a name that ends in .mat. Save any other table as text, with writetable.",
    rb"MATLAB \d\.\d MAT-file",
)
HDF5 = Format("an HDF5 file", _as_table("or as .npy, with h5py and NumPy"), rb"\x89HDF\r\n")
_MINC = Format(
    "a MINC image",
    "Convert it to NIfTI with mnc2nii.",
    rb"CDF[\x01\x02]|\x89HDF.*minc-2\.0",
    (".mnc",),
)
_ZIP = Format("a ZIP archive", _UNPACK, rb"PK\x03\x04")
_GZIP = Format("compressed with gzip", "Unpack it with gunzip.")
COMPRESSIONS = (
    _GZIP,
    Format("compressed with bzip2", "Unpack it with bunzip2.", rb"BZh\d1AY&SY"),
    Format("compressed with xz", "Unpack it with unxz.", rb"\xfd7zXZ"),
    Format("compressed with Zstandard", "Unpack it with unzstd.", rb"\x28\xb5\x2f\xfd"),
)
POINTERS = (
    Format(
        "a Git LFS pointer, not the data", "Fetch it with `git lfs pull`.", rb"version \S+git-lfs"
    ),
    Format(
        "a git-annex pointer, not the data",
        "Fetch it with `datalad get` or `git annex get`.",
        rb"[./]*(git/)?annex/objects/",
    ),
    Format(
        "a web page, not the data",
        "Download the file itself again, logged in if need be. Save a table as text.",
        rb"(?i)\W*<(!doctype html|html|\?xml[^>]*>\s*<Error>)",
    ),
)
_FORMATS = (
    *POINTERS,
    Format(
        "DICOM", "Convert it with dcm2niix, then preprocess it.", rb".{128}DICM", (".dcm", ".ima")
    ),
    *(NIFTI, ANALYZE, MGH, AFNI, GIFTI, ANNOT, NPY, MAT, _MINC, HDF5),
    Format(
        "a Philips PAR/REC image",
        "Convert it with parrec2nii or dcm2niix, then preprocess it.",
        rb"# === DATA DESCRIPTION FILE",
        (".rec",),
    ),
    Format("an NRRD image", "Save it as NIfTI with 3D Slicer or SimpleITK.", rb"NRRD000\d"),
    Format(
        "a MetaImage", "Save it as NIfTI with 3D Slicer or SimpleITK.", rb"ObjectType *= *Image"
    ),
    Format("an MRtrix image", "Convert it to NIfTI with mrconvert.", rb"mrtrix image"),
    Format("an ECAT image", "Convert it to NIfTI with dcm2niix.", rb"MATRIX7\d.{0,8}\0"),
    Format(
        "a BrainVoyager file (VTC, VMR, STC or MTC)",
        "Export it as NIfTI from BrainVoyager.",
        endings=(".vtc", ".vmr", ".stc", ".mtc", ".vmp"),
    ),
    Format("an AFNI NIML data set", "Convert it with ConvertDset -o_gii.", rb"\s*<AFNI_dataset"),
    Format(
        "a FreeSurfer surface or overlay",
        "Convert it to GIFTI with mris_convert.",
        rb"\xff\xff[\xfe\xff]",
    ),
    Format("a CONN .matc file", "Convert it to NIfTI with conn_matc2nii.", None, (".matc",)),
    Format(
        "an old Excel workbook (.xls), or one with a password",
        "Save it as .xlsx with no password, or as tab-separated text.",
        rb"\xd0\xcf\x11\xe0",
    ),
    Format(
        "an OpenDocument file (.ods)",
        "Save it as .xlsx, or as tab-separated text.",
        rb"PK\x03\x04.{26}mimetype",
    ),
    Format(
        "an R data file (RDS or RData)",
        _as_table("with R's write.table"),
        rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]",
        (".rds", ".rdata", ".rda"),
    ),
    Format("an SPSS file", _as_table("from SPSS"), rb"\$FL[23]@"),
    Format("a Stata file", _as_table("with export delimited"), rb"<stata_dta>", (".dta",)),
    Format("a SAS file", _as_table("with PROC EXPORT"), None, (".sas7bdat",)),
    Format("a Parquet or Feather table", _as_table("with pandas"), rb"PAR1\x15|ARROW1\0"),
    Format(
        "a Python pickle, which could run code if it were opened",
        "If you trust it, load it yourself and save the array with numpy.save.",
        rb"\x80([\x04\x05]\x95|[\x02\x03][c(\]}])",
        (".pkl", ".pickle"),
    ),
    Format("a PDF or a picture", "Give the numbers themselves.", rb"%PDF-|\x89PNG|\xff\xd8\xff"),
    _ZIP,
    Format("a tar archive", _UNPACK, rb".{257}ustar[\0 ]"),
    Format("a 7-Zip or RAR archive", _UNPACK, rb"7z\xbc\xaf|Rar!\x1a"),
    *COMPRESSIONS,
)


def ending(path: str | Path) -> str:
    """A name's last ending before any ``.gz``, in lower case."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def is_volume(path: str | Path) -> bool:
    """Whether a name is that of a NIfTI, CIFTI, Analyze, MGH or AFNI image."""
    return ending(path) in _VOLUME_ENDINGS


def is_gifti(path: str | Path) -> bool:
    """Whether a name is that of a GIFTI file."""
    return ending(path) == ".gii"


def identify(path: Path) -> Format | None:
    """The format of a readable file. Text has none, and nor has what we do not know."""
    with path.open("rb") as file:
        head = file.read(2**16)
    if packed := head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, _SAMPLE)
        except zlib.error:
            return None
    head = head[:_SAMPLE]
    found = next((one for one in _FORMATS if one.magic and re.match(one.magic, head, re.S)), None)
    # HDF5 and compression are only the wrapping of some formats.
    if found in (None, HDF5, *COMPRESSIONS) and _CONTROL.search(head):
        found = next((one for one in _FORMATS if ending(path) in one.endings), found)
    if found is _ZIP:
        return _zipped(path)
    return found or (_GZIP if packed else None)


def _zipped(path: Path) -> Format:
    with suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return XLSX
        return NPZ if all(name.endswith(".npy") for name in names) else _ZIP
    return {".xlsx": XLSX, ".npz": NPZ}.get(ending(path), _ZIP)  # its reader names the damage


def refusal(path: Path, found: Format) -> InputError:
    """The error for a file in a format that is not read where it was given."""
    return InputError(f"{path}: this is {found.name}. {found.remedy}")


def refuse_foreign(path: Path, but: Collection[Format] = ()) -> None:
    """Refuse a readable file of any known format `but` these. Text passes."""
    if (found := identify(path)) and found not in but:
        raise refusal(path, found)
