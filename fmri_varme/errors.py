"""The errors and warnings that users meet."""

import inspect
import math
import os
import warnings
from collections.abc import Iterable
from typing import Any, Self


class Notice(str):
    """The text of a warning or a reason, with a code that a program can test.

    It is a `str`, so it prints and compares as its sentence does. The sentence may be reworded in
    a later release. The code stays.

    Parameters
    ----------
    code : str
        What happened, in lower case with underscores, such as "low_passed".
    text : str
        The same for a reader.
    **values
        The figures and names in the text. ``method`` names the method that it concerns, if it
        concerns only one.

    Attributes
    ----------
    code : str
        As given.
    values : dict
        As JSON holds them: a path is text, an array a list, and a number that is not finite None.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> notice = fv.Notice("few_frames", "Only 59 frames are usable.", n_frames=59)
    >>> print(notice)
    Only 59 frames are usable.
    >>> notice.code, notice.values
    ('few_frames', {'n_frames': 59})
    """

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, text: str, /, **values: Any) -> Self:
        return super().__new__(cls, text)

    def __init__(self, code: str, text: str, /, **values: Any) -> None:
        self.code = code
        self.values = _as_json(values)

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


class Guess(Notice):
    """A choice that was made for the user, such as what a file's columns mean.

    It is part of an analysis's account, and is no warning.
    """


def _as_json(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays, and pandas' columns
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str | os.PathLike) else value


UNCODED = "uncoded"


def as_notice(text: str) -> Notice:
    """Give the code `UNCODED` to a text that a program or an earlier release supplied."""
    return text if isinstance(text, Notice) else Notice(UNCODED, text)


def reworded(notice: str, text: str, /, **values: Any) -> Notice:
    """The same code and values under another text, such as one that names the file."""
    notice = as_notice(notice)
    return type(notice)(notice.code, text, **(notice.values | values))


def notice_record(text: str) -> dict[str, Any]:
    """A notice as JSON values."""
    notice = as_notice(text)
    return {"code": notice.code, "text": str(notice), "values": notice.values}


def notice_from(record: dict[str, Any]) -> Notice:
    """Undo `notice_record`."""
    return Notice(record["code"], record["text"], **record["values"])


class InputError(ValueError):
    """A mistake in the input. The message names the cause, the remedy and any file concerned.

    It is a `ValueError`. The command line prints its message and exits with status 2.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> try:
    ...     fv.read_series("absent.tsv")
    ... except fv.InputError as error:
    ...     print(error)
    absent.tsv: the file does not exist...
    """

    @property
    def code(self) -> str:
        """The code of the `Notice` that it was raised with. Most errors are "uncoded"."""
        return notice_of(self).code


def notice_of(error: Exception | str) -> Notice:
    """The message of an error or a warning, with the code that `str` would drop."""
    if isinstance(error, Exception) and error.args and isinstance(error.args[0], Notice):
        return error.args[0]
    return as_notice(str(error))


class DataWarning(UserWarning):
    """The input can be analysed, but something about it needs your attention.

    Its argument is a `Notice`, which a series or a result also keeps in its `warnings`.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> import warnings
    >>> values = fv.simulate_bold(n_frames=100, n_regions=4, seed=0).series
    >>> values[:, 2] = 0  # a region without signal
    >>> with warnings.catch_warnings(action="ignore", category=fv.DataWarning):
    ...     series = fv.RegionSeries.from_array(values)
    >>> print(series.warnings[0])
    1 of 4 regions are left out: region_003 [flat].
    >>> series.warnings[0].code
    'regions_left_out'
    """


def warn_of_data(notices: Iterable[str]) -> None:
    """Issue each as a `DataWarning` from the user's own line, so that Python shows it once."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("fmri_varme."):
        frame = frame.f_back
        level += 1
    for notice in notices:
        warnings.warn(notice, DataWarning, stacklevel=level)


class FitWarning(UserWarning):
    """A fit finished, but its estimates or p-values may not be trustworthy.

    Its argument is a `Notice`, which an estimator keeps in `warnings_` and a result in `warnings`.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> import warnings
    >>> short = fv.simulate_series(fv.simulate_network("hub", 5, seed=0), 60, seed=0)
    >>> with warnings.catch_warnings(action="ignore", category=fv.FitWarning):
    ...     model = fv.RobustVAR().fit(short)
    >>> any("Only 59 lag pairs are usable" in text for text in model.warnings_)
    True
    """
