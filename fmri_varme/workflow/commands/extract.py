"""``extract``: one image's region means, as a table."""

from dataclasses import replace
from pathlib import Path

from fmri_varme.errors import InputError
from fmri_varme.workflow import preparing, saved_series
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.settings import Settings
from fmri_varme.workflow.unused_options import idle_options


def main(
    console: Console, command: str, *, image: Path | list[Path], output: Path, settings: Settings
) -> int:
    """Extract, denoise only if asked, and save."""
    files = [image] if isinstance(image, Path) else image
    if output.is_dir() or output.suffix.lower() not in (".tsv", ".txt"):
        raise InputError(
            f"{output}: the output is a tab-separated file. Give a name ending in .tsv."
        )
    if len(settings.outliers) > 1:
        raise InputError("--outliers has several files, but extract reads one run. Give its own.")
    saved_series.check(output, [*files, *preparing.consulted([files], settings)], settings)
    preparing.check_settings(settings)
    preparing.check_events(settings)
    with console.working() as tell:
        atlas = preparing.image_atlas(settings)
        series = preparing.extracted(files, atlas, settings, tell)
        series = preparing.cleaned(series, settings, by_default=False)
        for text in idle_options(settings, [series]):
            console.warn(text)
        saved_series.save(
            replace(series, provenance=series.provenance | {"command": command}), output
        )
    console.say(
        f"Wrote {output}: {series.usable.sum()} of {len(series.values)} frames and "
        f"{series.used.sum()} of {len(series.used)} regions usable; "
        f"{preparing.denoising_words(series.provenance)}."
    )
    return 0
