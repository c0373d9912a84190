"""Wildcards that the shell left alone, as Windows' do, or that were written in quotes."""

import glob
from collections.abc import Iterable
from pathlib import Path

from fmri_varme.errors import InputError


def expanded(paths: Iterable[Path]) -> list[Path]:
    """Each path itself if it exists or has no wildcard, and otherwise its matches, sorted."""
    return [match for path in paths for match in _matches(path)]


def only_match(path: Path) -> Path:
    """The same, where one path is wanted."""
    first, *others = _matches(path)
    if others:
        raise InputError(
            f"{path} matches {1 + len(others)} paths, such as {first} and {others[0]}, where one "
            "is wanted. Give its whole name."
        )
    return first


def _matches(path: Path) -> list[Path]:
    if path.exists() or glob.escape(str(path)) == str(path):
        return [path]
    # The folders that exist are taken as they are, though their names may hold brackets.
    root = next(parent for parent in path.parents if parent.exists())
    names = glob.glob(str(path.relative_to(root)), root_dir=root)  # noqa: PTH207 (skips hidden files)
    if not names:
        raise InputError(
            f"{path}: the file does not exist, and nothing matches it as a pattern. Check the path."
        )
    return [root / name for name in sorted(names)]
