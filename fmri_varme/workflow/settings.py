"""Every setting, once. The flags, their help and the keys of a TOML file all come from here."""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

import reprlib
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from fmri_varme.analysis.methods import CHOICES, REGISTRY, comparable, described
from fmri_varme.errors import InputError
from fmri_varme.workflow.values import (
    COUNT,
    ENTITY,
    LEVEL,
    PATH,
    SELECTION,
    SWITCH,
    TEXT,
    Kind,
    number,
    one_of,
    or_word,
    whole,
)

FINDING, READING, DENOISING, CONDITION = "finding runs", "reading", "denoising", "task condition"
MODEL, GROUP, RUNNING = "model", "group test", "running"
COHORT = "reference cohort"
OTHERS = "others"  # as the reference: a study's own subjects


@dataclass(frozen=True)
class Option:
    """How a setting is given. One with `many` takes a list, whose `parts` may be fixed."""

    section: str
    kind: Kind
    help: str
    many: bool = False
    parts: tuple[str, ...] = ()


def _option(
    section: str, kind: Kind, help: str, default: Any = None, parts: tuple[str, ...] = ()
) -> Any:
    option = Option(section, kind, help, default == (), parts)
    return field(default=default, metadata={"option": option})


def _atlas(value: Any) -> str | Path:
    """A file has an ending. Anything else is a name: power264, nilearn's or XCP-D's."""
    return path if (path := PATH.convert(value)).suffix else str(value)


def _reference(value: Any) -> str | Path:
    return OTHERS if value == OTHERS else PATH.convert(value)


_MM = number("a distance in mm", "MM", lambda x: x >= 0)
_FD = number("a distance in mm, above 0", "MM", lambda x: x > 0)
_DVARS = number("a standardised DVARS, above 1", "X", lambda x: x > 1)
_TR = number("a time in seconds, from 0.02 to 30", "SECONDS", lambda x: 0.02 <= x <= 30)
_DELAY = number("a time in seconds, from 0 to 60", "SECONDS", lambda x: 0 <= x <= 60)
_SHARE = number("a share from 0 to 1", "SHARE", lambda x: 0 <= x <= 1)
_HZ = or_word(number("a frequency in Hz", "HZ", lambda x: x >= 0), auto="auto", none=0.0)
_LAGS = or_word(whole("a whole number, 1 or more", lambda n: n >= 1), cv="cv")
_TAU = or_word(number("a number, 0 or more", "X", lambda x: x >= 0), cv="cv")
_CORES = whole("a number of cores, or -1 for all", lambda n: n != 0)
_ORIENTATION = one_of("frames-by-regions", "regions-by-frames")


@dataclass(frozen=True)
class Settings:
    """What the user asked for. None, or an empty list, leaves the choice to the step concerned."""

    participant_label: tuple[str, ...] = _option(
        FINDING, TEXT, "analyse only these subjects, named with or without sub- (default: all)", ()
    )
    task: str | None = _option(
        FINDING, TEXT, "analyse only this task, such as LANGUAGE or REST (default: every task)"
    )
    session: str | None = _option(
        FINDING, TEXT, "analyse only this session (default: every session)"
    )
    format: str | None = _option(
        FINDING,
        one_of("nifti", "cifti", "gifti"),
        "take only images of this format (default: the one most runs have)",
    )
    space: str | None = _option(
        FINDING,
        TEXT,
        "take only images in this template space, such as MNI152NLin6Asym "
        "(default: the one most runs have)",
    )
    cleaned: bool | None = _option(
        FINDING,
        SWITCH,
        "take only HCP's runs that ICA-FIX has cleaned, or only the uncleaned ones (default: the "
        "kind most runs have, and cleaned in a tie)",
    )
    bids_root: Path | None = _option(
        FINDING,
        PATH,
        "read events and TRs from the raw BIDS data in this folder (default: sourcedata/, or the "
        "folder above derivatives/)",
    )
    pool_runs: bool = _option(
        FINDING,
        SWITCH,
        "fit a subject's runs of one task and session together, rather than one by one",
        True,
    )
    pool_sessions: bool | None = _option(
        FINDING,
        SWITCH,
        "at the group level, test all sessions in one model, rather than one by one (default: on "
        "if the model names session)",
    )

    atlas: str | Path | None = _option(
        READING,
        Kind("an atlas's name or path", "ATLAS", _atlas),
        "use these regions: power264, an atlas that nilearn fetches (such as schaefer100 or "
        "aal116), a table of MNI coordinates, a label image (NIfTI, MGZ, dlabel, .label.gii, "
        ".annot), or in run the name of one of XCP-D's or giga_connectome's atlases (default: "
        "power264 for images, and in run a folder of series' regions.tsv)",
    )
    labels: Path | None = _option(
        READING,
        PATH,
        "read the regions' names and modules (their groups, such as the default mode network) "
        "from this table, .xlsx, FreeSurfer colour table or XML file",
    )
    radius: float | None = _option(
        READING,
        _MM,
        "average within spheres of this radius in mm, for an atlas of coordinates (default: 5)",
    )
    tr: float | None = _option(
        READING,
        _TR,
        "take this as the time between frames, in seconds (default: from the JSON sidecar, else "
        "the image's header)",
    )
    surfaces: tuple[Path, ...] = _option(
        READING,
        PATH,
        "place the atlas on CIFTI cortex with these left and right midthickness surfaces in MNI "
        "space (default: the HCP subject's own, else HCP's average)",
        (),
    )
    mask: Path | None = _option(
        READING,
        PATH,
        "average only the voxels inside this brain mask, for volume images (default: in run, each "
        "run's own)",
    )
    min_coverage: float = _option(
        READING,
        _SHARE,
        "leave a region out if less than this share of its voxels, from 0 to 1, holds data",
        0.5,
    )
    orientation: str | None = _option(
        READING,
        _ORIENTATION,
        "say whether a table's rows are frames (frames-by-regions) or regions (default: detected)",
    )
    variable: str | None = _option(
        READING,
        TEXT,
        "read this array from a .mat or .npz file, or a part of it such as 'series[3, 0]'",
    )
    outliers: tuple[Path, ...] = _option(
        READING,
        PATH,
        "censor the frames flagged in these files: one file per run, with a 0 or 1 for each "
        "frame, where 1 censors (default: XCP-D's own)",
        (),
    )

    confounds: tuple[Path, ...] = _option(
        DENOISING,
        PATH,
        "read head motion and other confounds from these files, one per run: fMRIPrep's table, or "
        "a motion file of HCP, SPM, FSL or AFNI",
        (),
    )
    strategy: str | None = _option(
        DENOISING,
        TEXT,
        "regress these confounds out: motion6, motion12, motion24, tissue, compcor, global, or "
        "none for drift only; join several with + (default: motion12, given confounds)",
    )
    columns: tuple[str, ...] = _option(
        DENOISING,
        TEXT,
        "regress these confound columns out, by name or wildcard; they replace the default "
        "strategy, so give --strategy to keep it",
        (),
    )
    high_pass: float | str | None = _option(
        DENOISING,
        _HZ,
        "remove drift below this frequency in Hz; auto is 0.008, and none removes only the mean "
        "(default: auto, whenever a run is first denoised)",
    )
    fd_threshold: float | None = _option(
        DENOISING,
        _FD,
        "censor frames whose framewise displacement is above this many mm (default: no limit)",
    )
    dummy_frames: int | None = _option(
        DENOISING, COUNT, "censor this many frames at the start of each run (default: 0)"
    )
    motion_format: str | None = _option(
        DENOISING,
        one_of("hcp", "spm", "fsl", "afni"),
        "read the motion file in this program's order and units (default: told by the file's name)",
    )
    motion_regressed: bool | None = _option(
        DENOISING,
        SWITCH,
        "say whether head motion was regressed out already, so that it is not done twice "
        "(default: told by the input's name or sidecar)",
    )
    task_model: str | None = _option(
        DENOISING,
        one_of("canonical", "fir", "flexible"),
        "regress the task's responses out: as SPM's canonical response, as a finite impulse "
        "response, or by a flexible basis that fits each region's own (default: they stay in)",
    )

    events: tuple[Path, ...] = _option(
        CONDITION,
        PATH,
        "read the task's timing from these, for --task-contrast, --condition or --task-model: "
        "one events.tsv, HCP EVs folder or FSL three-column file per run",
        (),
    )
    condition: tuple[str, ...] = _option(
        CONDITION,
        TEXT,
        "keep only the frames in the blocks of these conditions (default: the whole run)",
        (),
    )
    delay: float = _option(
        CONDITION,
        _DELAY,
        "allow this many seconds for the BOLD response to follow a block, in --condition and in "
        "the lagged tests of --task-contrast",
        5.0,
    )

    fdr: float = _option(MODEL, LEVEL, "control the false discovery rate at this level", 0.05)
    method: str = _option(
        MODEL,
        one_of(*CHOICES),
        f"run these tests: {described(REGISTRY)}; both runs the paper's lagged test (published) "
        "and ours (robust), and all runs every one",
        "all",
    )
    lags: int | str = _option(
        MODEL,
        _LAGS,
        "predict each frame from this many earlier ones, in the lagged tests; cv chooses from 1 "
        "to 3 by held-out prediction",
        1,
    )
    self_edges: bool = _option(
        MODEL, SWITCH, "test each region's lagged effect on itself too, as the paper does", False
    )
    tau: float | str = _option(
        MODEL,
        _TAU,
        "set how sparse the published estimate is (the Dantzig selector's tolerance); larger is "
        "sparser, and cv chooses by cross-validation",
        "cv",
    )
    refit: bool = _option(
        MODEL,
        SWITCH,
        "undo the shrinkage of the published estimate, by fitting its selected edges again",
        False,
    )
    diagnostics: bool = _option(
        MODEL,
        SWITCH,
        "measure held-out prediction, and count what the lagged tests find in synthetic series "
        "like yours that have no direction; this takes about three times the lagged fits' time",
        True,
    )
    subject: str | None = _option(
        MODEL,
        TEXT,
        "record this as the subject's ID, which group looks for in its design (default: from the "
        "file's name)",
    )
    label: str | None = _option(
        MODEL, TEXT, "call the result this in figures and reports (default: the subject's ID)"
    )

    design: Path | None = _option(
        GROUP,
        PATH,
        "read the subjects' variables from this table: a participants.tsv or your own, as text or "
        ".xlsx",
    )
    effect: str | None = _option(
        GROUP,
        TEXT,
        "test this column of the design or term of the formula; mean tests the group's mean "
        "(default: the design's only column, or mean if there is no design)",
    )
    covariates: tuple[str, ...] = _option(GROUP, TEXT, "hold these columns of the design fixed", ())
    categorical: tuple[str, ...] = _option(
        GROUP,
        TEXT,
        "treat these columns as categories, with their levels as written, such as sites 1, 2 and 3",
        (),
    )
    contrast: tuple[str, ...] = _option(
        GROUP,
        TEXT,
        "test the first of these two levels of the effect minus the second; in run, an effect of "
        "task or condition is tested within subjects, as by --within",
        (),
    )
    formula: str | None = _option(
        GROUP,
        replace(TEXT, expected="a formula", metavar="TERMS"),
        "fit this model in place of --covariates, such as 'group * age + sex'; it is run as Python",
    )
    motion: str | None = _option(
        GROUP,
        TEXT,
        "check the findings against the head motion in this column of the design (default: the "
        "results' mean framewise displacement, or a column such as mean_fd)",
    )
    paired: tuple[Path, ...] = _option(
        GROUP,
        PATH,
        "subtract these results, of the same subjects in a second condition, and test the "
        "difference",
        (),
    )
    families: str | None = _option(
        GROUP,
        TEXT,
        "treat subjects who share a value in this column as relatives, whose data are not "
        "independent",
    )
    n_permutations: int | None = _option(
        GROUP,
        COUNT,
        "control the family-wise error at the level of --fdr, with this many permutations; 0 "
        "controls the false discovery rate (default: 0, or at least 1000 with --families)",
    )
    drop_missing: bool = _option(
        GROUP,
        SWITCH,
        "leave out subjects whom the design lacks or has no value for, rather than stop",
        False,
    )
    allow_copies: bool = _option(
        GROUP, SWITCH, "warn of scans that repeat each other, rather than stop", False
    )
    seed: int = _option(GROUP, COUNT, "start the permutations from this random seed", 0)
    second_pass: bool = _option(
        GROUP,
        SWITCH,
        "estimate each subject's lagged edges again, in one way for the whole group; off is "
        "quicker, and gives more false edges than --fdr says",
        True,
    )

    report: bool = _option(RUNNING, SWITCH, "write an HTML report with each result", True)
    overwrite: bool = _option(
        RUNNING,
        SWITCH,
        "replace an existing result that was made from other inputs or settings",
        False,
    )
    n_jobs: int = _option(RUNNING, _CORES, "use this many processor cores; -1 uses all", -1)
    scheduler: str | None = _option(
        RUNNING,
        replace(TEXT, metavar="ADDRESS"),
        "run the subjects on the Dask cluster whose scheduler has this address (default: on this "
        "computer)",
    )

    # The keys that a flag or a file has set, even to their defaults.
    stated: frozenset[str] = field(default=frozenset(), compare=False)

    # Last, so that the fields above keep their places as arguments.
    select: tuple[str, ...] = _option(
        FINDING,
        SELECTION,
        "take only files with these BIDS entities in their names, such as acq=fast or echo=2",
        (),
    )
    split_by: tuple[str, ...] = _option(
        FINDING,
        ENTITY,
        "make a separate analysis for each value of these BIDS entities, such as acq, dir or echo",
        (),
    )
    task_conditions: tuple[str, ...] = _option(
        DENOISING,
        TEXT,
        "model only these conditions in --task-model (default: all, or for HCP those of its own "
        "model)",
        (),
    )
    dropped_frames: int | None = _option(
        READING,
        COUNT,
        "say how many frames another tool removed from the start of each run, so that events and "
        "confounds line up (default: from the sidecars, if they tell)",
    )
    config: Path | None = field(default=None, compare=False)  # the file that --config named
    compact: bool | None = _option(
        RUNNING,
        SWITCH,
        "save each subject without its large tables, in a quarter of the space; it loads with "
        "every number, and --no-compact writes the tables (default: off for a new result)",
    )
    within: tuple[str, ...] = _option(
        FINDING,
        TEXT,
        "analyse these two sessions, tasks or conditions, and at the group level test each "
        "subject's first minus its second, as in --within session post pre",
        (),
        ("session|task|condition", "FIRST", "SECOND"),
    )
    pair_labels: tuple[str, ...] = _option(
        GROUP,
        TEXT,
        "name the two conditions in figures and reports: that of RESULT, then that of --paired",
        (),
        ("FIRST", "SECOND"),
    )
    dvars_threshold: float | None = _option(
        DENOISING,
        _DVARS,
        "censor frames whose standardised DVARS over the regions is above this, such as 3; an "
        "ordinary frame has about 1 (default: no limit)",
    )
    run_lengths: tuple[int, ...] = _option(
        READING,
        whole("a number of frames, 2 or more", lambda n: n >= 2),
        "split each file of joined runs into runs of these numbers of frames, or of this one "
        "number (default: a file is one run)",
        (),
    )
    task_contrast: tuple[str, ...] = _option(
        CONDITION,
        TEXT,
        "test which connections differ between two conditions, once the task's responses are "
        "removed; a side may be several conditions joined by + or a wildcard, or baseline",
        (),
        ("A", "B"),
    )
    reference: str | Path | None = _option(
        COHORT,
        Kind(f"a file's path, or {OTHERS}", "FILE", _reference),
        "read each subject beside the cohort in this file, which the command reference makes: for "
        "more coupled pairs, shrunk estimates and percentiles; in run, others takes the study's "
        "other subjects, without relatives if --families is given",
    )
    min_distance: float | None = _option(
        MODEL,
        _MM,
        "test only regions whose centres are at least this many mm apart, since smoothing and "
        "motion correlate near neighbours (default: all; a group takes its results' largest)",
    )

    @property
    def result_kind(self) -> str:
        """What one subject's analysis gives."""
        return "contrast" if self.task_contrast else "subject"

    def given(self, keys: Collection[str]) -> dict[str, Any]:
        """Those of `keys` that have a value."""
        return {key: value for key in keys if (value := getattr(self, key)) not in (None, ())}


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Settings) if f.metadata}


def keys_of(*sections: str, without: Collection[str] = ()) -> tuple[str, ...]:
    """The names of the settings in some sections."""
    return tuple(
        k for k, option in OPTIONS.items() if option.section in sections and k not in without
    )


_OF_TABLES = ("orientation", "variable")
_FOUND_BY_RUN = ("outliers", "confounds", "events", "subject", "label", "paired", "pair_labels")
COMMAND_KEYS = {
    "run": tuple(key for key in OPTIONS if key not in _FOUND_BY_RUN),
    "extract": keys_of(
        READING, DENOISING, CONDITION, without=[*_OF_TABLES, "run_lengths", "task_contrast"]
    ),
    "fit": keys_of(READING, DENOISING, CONDITION, MODEL, COHORT, RUNNING, without=["scheduler"]),
    "group": (*keys_of(GROUP), "method", "fdr", "min_distance", "report", "overwrite", "n_jobs"),
}
# What --help says of a setting that has a meaning of its own in one command.
NARROWER = {
    ("group", "method"): Option(
        GROUP,
        one_of(*comparable()),
        f"test by one method: {described(comparable())} (default: every one that the results hold)",
    ),
    ("run", "method"): replace(
        OPTIONS["method"],
        help=f"{OPTIONS['method'].help}; the group level tests the one that is named, and "
        f"otherwise every one that the results hold (default: {Settings.method})",
    ),
}


def flag(key: str) -> str:
    """A setting's name on the command line."""
    return "--" + key.replace("_", "-")


def converted(kind: Kind, value: Any, name: str) -> Any:
    """Check one value. `name` is what an error calls it."""
    try:
        return kind.convert(value)
    except (ValueError, RuntimeError) as error:  # the latter from a path such as ~nobody-here
        raise InputError(f"{name} is {reprlib.repr(value)}. Give {kind.expected}.") from error


def checked(key: str, value: Any, name: str, folder: Path) -> Any:
    """Return a setting's value as `Settings` holds it, with paths starting from `folder`."""
    option = OPTIONS[key]
    listed = value if option.many and isinstance(value, list) else [value]
    if option.parts and len(listed) != len(option.parts):
        raise InputError(f"{name} is {reprlib.repr(value)}. Give {' '.join(option.parts)}.")
    items = [converted(option.kind, item, name) for item in listed]
    items = [folder / item if isinstance(item, Path) else item for item in items]
    return tuple(items) if option.many else items[0]
