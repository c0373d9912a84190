"""What the name of one file says about it."""

import re
from pathlib import Path

from fmri_varme.errors import Notice
from fmri_varme.layouts.makers import generated_by

HCP_SPACE = "MNI152NLin6Asym"
XCPD = "xcpd"
_ENDING = re.compile(
    r"(\.(dtseries|ptseries|dlabel|dscalar|(func|label|shape|time)(?=\.gii)))?\.[a-z0-9]+(\.gz)?$",
    re.I,
)
# As in dual regression's subject00001, DPABI's Sub_001 and people's own s01.
NUMBERED_SUBJECT = re.compile(
    r"(?<![a-z])(?:sub(?:j|ject)?[-_ ]?|participant[-_ ]?|patient[-_ ]?|[sp](?=\d\d))\d+", re.I
)
_YOUNG_ADULT_ID = re.compile(r"(?<![A-Z0-9])\d{6}(?!\d)")
_YOUNG_ADULT_PATH = re.compile(
    r"(^|/|\d_)[rt]fMRI_(REST|EMOTION|GAMBLING|LANGUAGE|MOTOR|RELATIONAL|SOCIAL|WM|MOVIE|RET|Concat)"
    r"|(?i:(^|/)hcp(?![a-z]|[-_](a|d|ep|aging|development|lifespan|pipelines)(?![a-z])))"
)
# Lifespan's IDs, and its phase encoding, which the Young Adult study has only at 7 T.
_OTHER_STUDY = re.compile(r"HC[AD]\d{7}|fMRI_(?![^/]*7T)[^/]*_(AP|PA)(?![A-Za-z])")

_TO_FIT = "give each subject's runs to fit"
_TO_NAME = "put region series in a folder of their own, named as in sub-01_task-rest"
_FOREIGN = {
    (".img", ".hdr"): ("Analyze", _TO_FIT),
    (".brik", ".head"): ("AFNI BRIK", _TO_FIT),
    (".mgz", ".mgh"): ("FreeSurfer MGZ", _TO_FIT),
    (".mat",): ("MATLAB", _TO_NAME),
    (".npy", ".npz"): ("NumPy", _TO_NAME),
    (".1d", ".netts"): ("AFNI text", _TO_NAME),
    (".mnc",): ("MINC", "convert it to NIfTI with mnc2nii"),
    (".dcm", ".ima"): ("DICOM", "convert it with dcm2niix, then preprocess it"),
    (".rec",): ("PAR/REC", "convert it with dcm2niix, then preprocess it"),
    (".nrrd",): ("NRRD", "save it as NIfTI with 3D Slicer or SimpleITK"),
    (".vtc",): ("BrainVoyager", "export it as NIfTI"),
    (".h5", ".hdf5"): ("HDF5", "save each run's series as .tsv or .npy"),
    (".zip", ".tar", ".tgz"): ("archive", "unpack it"),
}


def foreign_format(path: Path) -> tuple[str, str] | None:
    """The format of a file that could hold a series but is of no layout, and what to do with it."""
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((known for endings, known in _FOREIGN.items() if ending in endings), None)


def not_taken(path: Path) -> Notice:
    """Why a series in a study folder is passed over for its format."""
    name, remedy = foreign_format(path) or (path.name[len(stem(path)) :], "fit may read them")
    text = f"run does not take {name} files here; {remedy}"
    return Notice("format_not_taken", text, format=name)


def stem(path: Path) -> str:
    """The name without endings such as ``.nii.gz`` and ``.dtseries.nii``."""
    return _ENDING.sub("", path.name)


def entities(path: Path) -> dict[str, str]:
    """The ``key-value`` parts of a BIDS name."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", stem(path)))


def hcp_folder(path: Path | None) -> Path | None:
    """The ``MNINonLinear`` folder that holds `path`. Links are not followed, for DataLad's sake."""
    parents = () if path is None else path.absolute().parents
    return next((folder for folder in parents if folder.name == "MNINonLinear"), None)


def named_space(path: Path | None) -> str | None:
    """The space that a file's name or folder declares."""
    if path is None:
        return None
    parts = entities(path)
    if space := parts.get("space") or parts.get("tpl"):
        return space
    if parts.get("desc") == "preproc" and "sub" in parts:
        return "native"  # fMRIPrep names every other space
    return HCP_SPACE if hcp_folder(path) or re.match(r"[rt]fMRI_", path.name) else None


def is_mni(space: str) -> bool:
    """Whether MNI coordinates mean anything in a named space."""
    return space.upper().startswith(("MNI", "ICBM", "IXI549", "FSLR"))


def is_motion_regressed(path: Path | None) -> bool:
    """Whether the name is that of a series from which motion was regressed already.

    ICA-FIX did so in HCP's S1200 and 7T releases, but not in the 2025 one. In a lab's own run of
    it that is an option, which the name does not tell.
    """
    if path is None or "_hp2000_clean" not in path.name or keeps_motion(path):
        return False
    has_id = _YOUNG_ADULT_ID.match(path.name) and not _OTHER_STUDY.search(path.name)
    return bool(has_id) or is_hcp_path(str(path.absolute()))


def keeps_motion(path: Path | None) -> bool:
    """Whether the name is that of a series which HCP cleaned without regressing motion, on purpose.

    That is the 2025 release, and multi-run ICA-FIX, as for Lifespan.
    """
    return path is not None and bool(re.search(r"_hp(0|pd\d+)_clean|_clean_[rt]clean", path.name))


def right_hemisphere(path: Path) -> Path | None:
    """Where the other half of a BIDS GIFTI series of the left hemisphere belongs."""
    if "_hemi-L_" in path.name and path.suffix.lower() == ".gii":
        return path.with_name(path.name.replace("_hemi-L_", "_hemi-R_"))
    return None


def is_denoised(path: Path | None) -> bool:
    """Whether the name is that which XCP-D gives a denoised image."""
    return path is not None and entities(path).get("desc", "").startswith("denoised")


def is_xcpd_table(path: Path) -> bool:
    """Whether the name is that which XCP-D gives a parcellated series, and no other maker's."""
    keys = set(entities(path))
    is_named_so = (
        {"sub", "space"} <= keys
        and not {"reg", "feature", "setting"} & keys  # C-PAC's and HALFpipe's
        and _is_parcellated(path)
    )
    return is_named_so and not is_giga_table(path)


def is_giga_table(path: Path) -> bool:
    """Whether a series is giga_connectome's, by its name's strategy or by its data set."""
    if not _is_parcellated(path):
        return False
    has_strategy = re.match(r"denoise(?!d)", entities(path).get("desc", ""))
    return bool(has_strategy) or generated_by(path).startswith("giga")


def _is_parcellated(path: Path) -> bool:
    return named_atlas(path) is not None and stem(path).endswith("_timeseries")


def named_atlas(path: Path) -> str | None:
    """The atlas that a file's name declares."""
    return entities(path).get("atlas") or entities(path).get("seg")


def is_hcp_path(text: str) -> bool:
    """Whether a path, written on any system, looks like that of HCP's Young Adult data.

    Other studies use HCP's pipelines too, so its folders alone do not tell.
    """
    text = text.replace("\\", "/")
    if _OTHER_STUDY.search(text):
        return False
    if tree := re.search(r"([^/]+)/MNINonLinear/", text):
        return bool(_YOUNG_ADULT_ID.search(tree[1]))
    return bool(_YOUNG_ADULT_PATH.search(text))


def is_hcp_7t(text: str) -> bool:
    """Whether a path is that of one of HCP's 7T runs."""
    return "_7T_" in text


def is_native_surface(path: Path) -> bool:
    """Whether a surface is in the subject's own space. HCP's differ only in their folder."""
    space = named_space(path)
    return path.absolute().parent.parent.name == "T1w" or bool(space and not is_mni(space))


def subject_in(path: Path) -> str | None:
    """The subject's ID, where a BIDS name, an HCP tree or a leading number makes it evident."""
    if label := entities(path).get("sub"):
        return label
    if folder := hcp_folder(path):
        return folder.parent.name
    number = re.match(r"\d{5,}(?=_|$)", stem(path))
    return number[0] if number else None
