"""What the command line prints: results on standard output, all else on standard error."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from fmri_varme.errors import DataWarning, FitWarning
from fmri_varme.io.atomic import printable

Tell = Callable[[str], None]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _print(text: str, stream: TextIO) -> None:
    # Names come from users' files, and must neither steer the terminal nor fail to encode.
    encoding = stream.encoding or "utf-8"
    safe = _CONTROL.sub("?", printable(text)).encode(encoding, "backslashreplace").decode(encoding)
    print(safe, file=stream, flush=True)


class Console:
    """The output of one command."""

    def __init__(self) -> None:
        self._warned: set[str] = set()

    def say(self, text: str = "") -> None:
        """Print a result."""
        _print(text, sys.stdout)

    def table(self, rows: Sequence[Sequence[object]]) -> None:
        """Print columns, the first to the left and the others to the right."""
        widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
        for first, *others in rows:
            cells = (str(cell).rjust(width) for cell, width in zip(others, widths[1:], strict=True))
            self.say("  ".join([str(first).ljust(widths[0]), *cells]))

    def note(self, text: str) -> None:
        """Print what is going on."""
        _print(text, sys.stderr)

    def warn(self, text: str) -> None:
        """Print a warning, unless it was printed before."""
        if text not in self._warned:
            self._warned.add(text)
            self.note(f"warning: {text}")

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Print Python's warnings plainly, without a line of our source."""

        def show(message: Warning | str, *where: Any, **more: Any) -> None:
            self.warn(str(message))

        with warnings.catch_warnings():
            for category in (DataWarning, FitWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = show
            yield

    @contextmanager
    def working(self) -> Iterator[Tell]:
        """Yield a function that shows the current stage: on a spinner, or in a log as a line."""
        if not sys.stderr.isatty():
            yield self.note
            return
        from rich.console import Console as Terminal
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        stage = TextColumn("{task.description}", markup=False)
        with Progress(
            SpinnerColumn(),
            TimeElapsedColumn(),
            stage,
            console=Terminal(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ) as progress:
            task = progress.add_task("", total=None)
            yield lambda text: progress.update(task, description=_CONTROL.sub("?", printable(text)))
