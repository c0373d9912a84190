"""What a file's sidecars say was done to it. Its name only tells where to look for them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.errors import InputError
from fmri_varme.imaging.files.images import open_image
from fmri_varme.imaging.files.sidecars import inherited_sidecars, sidecar
from fmri_varme.imaging.files.text import read_table
from fmri_varme.imaging.processing import GIGA, TOOLS
from fmri_varme.imaging.timing import stated_number
from fmri_varme.layouts import companions, inheritance, names
from fmri_varme.layouts.acquisitions import is_xcpd_name
from fmri_varme.layouts.entities import acquisition

_SCRUBBED = "NumberOfVolumesDiscardedByMotionScrubbing"
_UNSTEADY = "NumberOfVolumesDiscardedByNonsteadyStatesDetector"
_WITHOUT_MOTION = ("none", "gsr_only", "aroma", "aroma_gsr")  # of XCP-D's strategies


@dataclass(frozen=True, eq=False)
class History:
    """What is on record about one file. None is what nothing tells.

    Attributes
    ----------
    metadata : dict
        Its sidecar, over those of the files that it was made from.
    writer : str or None
        The tool that denoised it, by the evidence.
    resembles : str or None
        The tool that gives its files such names.
    outliers : Path or None
        Where that tool would flag the censored frames. The file need not exist.
    had_outliers : bool
        Whether it did write that file.
    n_joined : int
        How many runs it concatenated.
    n_deleted, n_dropped : int or None
        Frames removed for motion, and dummy frames removed from the start.
    n_frames, n_scanned : int or None
        The run's length without the dummy frames, and with them.
    displacement : ndarray or None
        Of those `n_frames`, in mm.
    files : tuple of Path
        The other files that its numbers depend on.
    """

    metadata: dict[str, Any] = field(default_factory=dict)
    writer: str | None = None
    resembles: str | None = None
    version: str | None = None
    strategy: str | None = None
    motion_regressed: bool = False
    outliers: Path | None = None
    had_outliers: bool = False
    n_joined: int = 1
    n_deleted: int | None = None
    n_dropped: int | None = None
    n_frames: int | None = None
    n_scanned: int | None = None
    displacement: Any = None
    files: tuple[Path, ...] = ()

    def record(self) -> dict[str, Any] | None:
        """For the provenance: the tool, its strategy, and its filter's cut-offs in Hz."""
        band: dict[str, float | None] = {"high_pass": None, "low_pass": None}
        for kind, entry in _mapping(self.metadata.get("SoftwareFilters")).items():
            for key, value in _mapping(entry).items():
                side = re.search(r"(high|low).?pass", f"{key} {kind}", re.I)
                if side and "hz" in key.lower() and isinstance(value, int | float):
                    band[f"{side[1].lower()}_pass"] = value if 0 < value < 1e3 else None
        if not (self.writer or any(band.values())):
            return None
        tool = TOOLS.get(self.writer or "")
        return {"tool": tool, "version": self.version, "strategy": self.strategy, **band}


def history_of(path: Path | None, bids_root: Path | None = None) -> History:
    """Gather what the files around `path` tell. `bids_root` holds the study's raw data."""
    if path is None:
        return History()
    metadata = sidecar(path, bids_root)
    history = History(metadata, files=tuple(inherited_sidecars(path, bids_root)))
    description = inheritance.peek(inheritance.dataset_root(path) / "dataset_description.json")
    makers = description.get("GeneratedBy")
    program = _mapping(makers[0] if isinstance(makers, list) and makers else None)
    maker = re.sub(r"[\W_]", "", str(program.get("Name"))).lower()
    if _SCRUBBED in metadata or names.is_giga_table(path):
        history = _of_giga(history, path, vouched=maker == "gigaconnectome")
    elif is_xcpd_name(path) or _tells_of_xcpd(metadata):
        history = _of_xcpd(history, path, vouched=maker == names.XCPD)
    if history.writer and maker == history.writer.replace("_", "") and program.get("Version"):
        history = replace(history, version=str(program["Version"]))
    may_be_short = history.resembles or names.stem(path).endswith("_timeseries")
    if may_be_short and (scan := inheritance.raw_image_of(path, bids_root)):
        history = replace(history, n_scanned=_length(scan), files=(*history.files, scan))
    return history


def files_behind(path: Path, bids_root: Path | None = None) -> tuple[Path, ...]:
    """The files that a series' history rests on, for a result's fingerprint."""
    try:
        return history_of(path, bids_root).files
    except (InputError, OSError):
        return ()  # its reader will say what is wrong


def _of_xcpd(history: History, path: Path, vouched: bool) -> History:
    outliers = companions.outliers_of(path)
    motion, design, quality = (_beside(path, f"_{end}.tsv") for end in ("motion", "design", "qc"))
    history = replace(history, resembles=names.XCPD, outliers=outliers)
    if not (vouched or _tells_of_xcpd(history.metadata) or outliers.exists() or motion):
        return history
    # What was done is written beside the unsmoothed image. Its sources include the outliers,
    # unless the threshold was 0 and there are none.
    image = _beside(path, "_desc-denoised_bold.json")
    told = inheritance.peek(image) if image else history.metadata
    metadata = told | history.metadata
    sources = str(told.get("Sources"))
    uncensored = "_bold." in sources and not re.search(r"_outliers\.|desc-denoised", sources)
    moves = _table(motion)
    regressors = _table(design)
    strategy = metadata.get("NuisanceParameters")
    dummies = _table(quality).filter(like="num_dummy_volumes").to_numpy().ravel()
    return replace(
        history,
        metadata=metadata,
        writer=names.XCPD,
        strategy=strategy if isinstance(strategy, str) else None,
        motion_regressed=(
            _has_motion(regressors.columns) if len(regressors) else strategy not in _WITHOUT_MOTION
        ),
        had_outliers="_outliers." in sources,
        n_joined=_count_runs(metadata.get("Sources")),
        n_deleted=0 if uncensored else None,
        n_dropped=int(dummies[0]) if len(dummies) == 1 and dummies[0] in range(10**4) else None,
        n_frames=len(moves) or len(regressors) or None,
        displacement=_displacement(moves),
        files=(*history.files, *filter(None, (outliers, motion, design, quality, image))),
    )


def _of_giga(history: History, path: Path, vouched: bool) -> History:
    metadata = history.metadata
    if not (vouched or _SCRUBBED in metadata):
        return replace(history, resembles=GIGA)
    counts = [stated_number(metadata, key, path) for key in (_SCRUBBED, _UNSTEADY)]
    deleted, dropped = (None if count is None else max(int(count), 0) for count in counts)
    regressors = metadata.get("ConfoundRegressors")
    return replace(
        history,
        writer=GIGA,
        resembles=GIGA,
        strategy=names.entities(path).get("desc", "").removeprefix("denoise") or None,
        motion_regressed=isinstance(regressors, list) and _has_motion(regressors),
        n_deleted=deleted,
        n_dropped=dropped,
    )


def _count_runs(sources: Any) -> int:
    paths = [Path(str(source)) for source in sources] if isinstance(sources, list) else []
    series = [path for path in paths if "sub" in names.entities(path) and is_xcpd_name(path)]
    return len({acquisition(names.entities(path)) for path in series}) or 1


def _tells_of_xcpd(metadata: dict[str, Any]) -> bool:
    return "NuisanceParameters" in metadata or "bids:xcp_d:" in str(metadata.get("Sources"))


def _beside(path: Path, ending: str) -> Path | None:
    """A file of the same acquisition, in the same space if there is a choice."""
    own = names.entities(path)
    found = [
        file
        for file in inheritance.files_in(path.parent)
        if file.path.name.endswith(ending) and acquisition(file.entities) == acquisition(own)
    ]
    found.sort(key=lambda file: file.entities.get("space") != own.get("space"))
    return found[0].path if found else None


def _table(path: Path | None) -> pd.DataFrame:
    """A table that is only evidence, and so is none if it cannot be read."""
    with suppress(InputError):
        return read_table(path) if path else pd.DataFrame()
    return pd.DataFrame()


def _length(scan: Path | None) -> int | None:
    # The raw image is only evidence too, and DataLad may not have fetched it.
    with suppress(InputError, IndexError):
        return int(open_image(scan).shape[3]) if scan else None
    return None


def _displacement(moves: pd.DataFrame) -> Any:
    found = moves.filter(regex=r"^framewise_displacement").select_dtypes("number")
    return np.nan_to_num(found.iloc[:, 0].to_numpy(dtype=float)) if found.shape[1] else None


def _has_motion(regressors: Any) -> bool:
    return any(str(name).startswith("trans_x") for name in regressors)


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
