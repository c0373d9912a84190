"""How things show in a message and in a notebook."""

import html
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join the first `limit` items for a message, and count the others."""
    words = [str(item)[:120] for item in items]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def counted(count: int, noun: str) -> str:
    """As in "1 edge" and "1,200 edges"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(parts: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def shortened(text: object, limit: int) -> str:
    """One printable line of at most `limit` characters. It keeps the end, where numbers are."""
    line = str(text)
    if not line.isprintable():
        line = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in line)
    if not line.isascii() and any(unicodedata.east_asian_width(c) in "WF" for c in line):
        limit = max(limit * 3 // 5, 3)
    if len(line) <= limit:
        return line
    tail = (limit - 1) // 3
    return f"{line[: limit - 1 - tail]}…{line[len(line) - tail :]}"


def html_card(title: str, facts: Mapping[str, str], warnings: Iterable[str]) -> str:
    """A small table of `facts`, with every piece of text escaped."""
    rows = [*facts.items(), *(("warning", text) for text in warnings)]
    cell = '<td style="text-align:left">'
    body = "".join(
        f"<tr><th>{html.escape(k)}</th>{cell}{html.escape(v)}</td></tr>" for k, v in rows
    )
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"


def text_card(title: str, facts: Mapping[str, str], paragraphs: Iterable[str]) -> str:
    """The same facts for `print`, before the paragraphs."""
    width = max(map(len, facts))
    rows = [f"  {key:<{width}}  {shortened(value, 200)}" for key, value in facts.items()]
    wrapped = [
        textwrap.fill(shortened(text, 3000), 88, break_on_hyphens=False) for text in paragraphs
    ]
    return "\n\n".join(["\n".join([title, *rows]), *wrapped])


def one_line(title: str, facts: Mapping[str, str]) -> str:
    """The same facts for `repr`."""
    return f"<{title} {'; '.join(f'{key}: {value}' for key, value in facts.items())}>"


def progress_bar(done: int, total: int, width: int = 20) -> str:
    """As in "[####------] 4 of 10". It is empty unless the bar has just grown."""
    filled = width * done // total
    if total < width or filled == width * (done - 1) // total:
        return ""
    return f"[{'#' * filled:-<{width}}] {done:,} of {total:,}"
