"""Titled lists of labelled sentences, as the screen shows them."""

import textwrap
from collections.abc import Iterable

Section = tuple[str, list[tuple[str, str]]]


def as_text(blocks: Iterable[Section]) -> str:
    texts = []
    for title, rows in blocks:
        lines = [
            textwrap.fill(text, 100, initial_indent=f"  {label:<16} ", subsequent_indent=" " * 19)
            for label, text in rows
        ]
        texts.append("\n".join([title, *lines]))
    return "\n\n".join(texts)
