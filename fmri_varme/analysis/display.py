"""How results show in a notebook."""

import html
from collections.abc import Iterable, Mapping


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
