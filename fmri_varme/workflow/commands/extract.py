"""``extract``: one image's region means, as a table."""

from dataclasses import replace
from pathlib import Path

from fmri_varme.errors import InputError
from fmri_varme.workflow import preparing
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.settings import Settings


def main(console: Console, command: str, *, image: Path, output: Path, settings: Settings) -> int:
    """Extract, denoise only if asked, and save."""
    _check_output(output, settings)
    preparing.check_settings(settings)
    preparing.check_events(settings)
    with console.working() as tell:
        series = preparing.extracted(image, preparing.image_atlas(settings), settings, tell)
        series = preparing.cleaned(series, settings, by_default=False)
        replace(series, provenance=series.provenance | {"command": command}).save(output)
    console.say(
        f"Wrote {output}: {series.usable.sum()} of {len(series.values)} frames and "
        f"{series.used.sum()} of {len(series.used)} regions usable; "
        f"{preparing.denoising_words(series.provenance)}."
    )
    return 0


def _check_output(output: Path, settings: Settings) -> None:
    if output.is_dir() or output.suffix.lower() not in (".tsv", ".txt"):
        raise InputError(
            f"{output}: the output is a tab-separated file. Give a name ending in .tsv."
        )
    inputs = (settings.atlas, settings.labels, *settings.confounds, *settings.events)
    if any(isinstance(path, Path) and path.resolve() == output.resolve() for path in inputs):
        raise InputError(f"{output} is one of the inputs. Give the output another name.")
