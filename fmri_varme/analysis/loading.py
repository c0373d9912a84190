"""Opening a saved result of any kind."""

from pathlib import Path
from typing import Any

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.storage.folder import reading
from fmri_varme.analysis.subject.result import ConnectivityResult

AnyResult = ConnectivityResult | Comparison | GroupResult

_KINDS: tuple[type[Result], ...] = ConnectivityResult, Comparison, GroupResult


def save(result: Result, folder: str | Path, prefix: str | None) -> None:
    """Write `result` to `folder`."""
    result.save(folder, prefix=prefix)


def load_result(folder: str | Path) -> Any:
    """Read a saved `ConnectivityResult`, `Comparison` or `GroupResult`."""
    with reading(Path(folder)) as reader:
        return {kind.kind: kind for kind in _KINDS}[reader.summary["kind"]]._read(reader)
