"""From files and settings to series that are ready to fit."""

from pathlib import Path
from typing import Any

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import POWER, Atlas, load_atlas
from fmri_varme.imaging.denoising.events import select_condition
from fmri_varme.imaging.denoising.nuisance import parse_strategy
from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.extraction.region_means import extract
from fmri_varme.imaging.series import RegionSeries, series_source, warned
from fmri_varme.workflow.console import Tell
from fmri_varme.workflow.settings import DENOISING, Settings, flag, keys_of


def check_settings(settings: Settings) -> None:
    """Refuse, before any image is read, what would fail only afterwards."""
    if settings.strategy not in (None, "auto"):
        parse_strategy(settings.strategy)
    if len(settings.surfaces) not in (0, 2):
        raise InputError("--surfaces takes two files: the left midthickness, then the right.")
    for path in (*settings.confounds, *settings.events, *settings.surfaces, settings.mask):
        if path is not None and not path.exists():
            raise InputError(f"{path}: the file does not exist. Check the path.")


def check_events(settings: Settings) -> None:
    """Refuse events that nothing would use, and steps that lack them."""
    if settings.events and not (settings.condition or settings.task_model):
        raise InputError("--events does nothing alone. Add --condition or --task-model.")
    if (settings.condition or settings.task_model) and not settings.events:
        raise InputError("--condition and --task-model need the task's timing. Give --events.")


def image_atlas(settings: Settings) -> Atlas:
    """The atlas to extract with."""
    return load_atlas(settings.atlas or POWER, labels=settings.labels, radius=settings.radius)


def table_atlas(settings: Settings) -> Atlas | None:
    """What describes the columns of a table, if anything does. Labels alone can."""
    if settings.atlas:
        return image_atlas(settings)
    return load_atlas(settings.labels) if settings.labels else None


def extracted(image: Path, atlas: Atlas, settings: Settings, tell: Tell) -> RegionSeries:
    """One image's region means."""
    tell(f"Reading {image.name}")
    keys = ("tr", "surfaces", "mask", "min_coverage")
    return extract(image, atlas, **settings.given(keys))


def cleaned(series: RegionSeries, settings: Settings, *, by_default: bool) -> RegionSeries:
    """Denoise one run if asked to or `by_default`, but never twice, and keep the condition."""
    asked: dict[str, Any] = settings.given(keys_of(DENOISING))
    events = list(settings.events)
    if not series.processing.denoised and (asked or by_default):
        series = denoise(series, **asked, events=events if settings.task_model else None)
    elif asked:
        text = f"{series_source(series)} is denoised already, so these were not applied to it:"
        series = warned(series, [f"{text} {', '.join(map(flag, asked))}."])
    if settings.condition:
        only = events[0] if len(events) == 1 else events  # an error can then name the file
        series = select_condition(series, only, settings.condition, delay=settings.delay)
    return series


def denoising_words(provenance: dict[str, Any]) -> str:
    """What was regressed out of a run, in a few words."""
    record = provenance.get("denoising")
    if not record:
        return "not denoised here"
    drift = any(name.startswith("drift_") for name in record["regressors"])
    parts = [
        record["strategy"] != "none" and record["strategy"],
        drift and "drift",
        record["task_model"] and "task responses",
    ]
    return f"removed {', '.join(part for part in parts if part) or 'the mean'}"
