"""How things show in a message and in a notebook."""

import html
from collections.abc import Iterable, Mapping


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join the first `limit` items for a message, and count the others."""
    words = [str(item)[:120] for item in items]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def counted(count: int, noun: str) -> str:
    """As in "1 edge" and "1,200 edges"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def html_card(title: str, facts: Mapping[str, str], warnings: Iterable[str]) -> str:
    """A small table of `facts`, with every piece of text escaped."""
    rows = [*facts.items(), *(("warning", text) for text in warnings)]
    cell = '<td style="text-align:left">'
    body = "".join(
        f"<tr><th>{html.escape(k)}</th>{cell}{html.escape(v)}</td></tr>" for k, v in rows
    )
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"


def one_line(title: str, facts: Mapping[str, str]) -> str:
    """The same facts for `repr`."""
    return f"<{title} {'; '.join(f'{key}: {value}' for key, value in facts.items())}>"
