"""Text in a picture: users' words as they are, broken into lines that fit."""

import functools
import re
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

from ..format import label, split
from ..manuscript.figures import group_name, versus
from ..rows import Row

POINTS_PER_INCH = 72
#: Lines are broken by their number of characters, and some lines have the wider ones.
_SLACK = 0.92
_GAP = "…"


def plain_text(value: Any) -> str:
    """Users' text, which must not be read as mathematics."""
    return label(value).replace("$", r"\$")


def in_legend(name: object) -> str:
    """A legend would leave out a name that starts with "_". The space is taken off again."""
    return f" {name}" if str(name).startswith("_") else str(name)


def group_label(group: Any) -> str:
    return in_legend(group_name(group))


def row_label(row: Row) -> str:
    name = group_label(row.group)
    if row.reference is not None:
        name = versus(name, row.reference)
    if row.category is not None:
        name += f", {row.category}"
    return name if row.q is None else f"{name}, q = {row.q:g}"


@functools.lru_cache
def width_of(text: str, size: float) -> float:
    """In inches, of the widest line."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    with warnings.catch_warnings():  # Drawing warns of a missing glyph, and once is enough.
        warnings.simplefilter("ignore")
        sizes = [
            text_to_path.get_text_width_height_descent(line, font, ismath=False)
            for line in text.split("\n")
        ]
    return float(max(width for width, _, _ in sizes)) / POINTS_PER_INCH


def fitted(text: str, inches: float, size: float, most_lines: int) -> str:
    """Ready to be drawn. What is too long loses its middle, since like names differ at the end."""
    text = label(text)
    width = width_of(text, size)
    if width <= inches:
        return plain_text(text)
    characters = max(int(_SLACK * len(text) * inches / width), 4)
    lines = textwrap.wrap(text, characters, break_on_hyphens=False)
    if len(lines) > most_lines > 1:
        lines = [*lines[: most_lines - 1], _GAP + text[1 - characters :]]
    elif len(lines) > most_lines:
        half = (characters - 1) // 2
        lines = [text[:half] + _GAP + text[-half:]]
    return "\n".join(map(plain_text, lines))


def _without_shared_words(names: Sequence[str], context: int) -> list[str]:
    """But for so many on each side of a word that differs."""
    shared = set.intersection(*(set(name.split()) for name in names))

    def shortened(words: list[str]) -> str:
        around = (words[max(k - context, 0) : k + context + 1] for k in range(len(words)))
        kept = (
            _GAP if shared.issuperset(near) else word
            for word, near in zip(words, around, strict=True)
        )
        return re.sub(f"{_GAP}( {_GAP})+", _GAP, " ".join(kept))

    return [shortened(name.split()) for name in names]


def fitted_apart(names: Sequence[str], inches: float, size: float, most_lines: int) -> list[str]:
    """Names that would look alike when they are cut lose the words that they share instead."""
    texts = [fitted(name, inches, size, most_lines) for name in names]
    for places in split(range(len(texts)), texts.__getitem__).values():
        own = [names[place] for place in places]
        if len(set(own)) == 1:
            continue
        shorter = _without_shared_words(own, context=1)
        if width_of("\n".join(map(label, shorter)), size) > inches:
            shorter = _without_shared_words(own, context=0)
        for place, name in zip(places, shorter, strict=True):
            texts[place] = fitted(name, inches, size, most_lines)
    return texts
