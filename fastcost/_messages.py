"""Messages that keep their wording apart from their values, so that the values can be withheld."""

import math
import string
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

#: Stands for a value that is withheld.
GAP = "[…]"
_BETWEEN = ", "
#: How many values a message lists: enough to show a pattern, and few enough for one line.
LISTED_VALUES = 5
#: Lists from which the user must pick are longer: an option's or a code's values, and columns.
LISTED_CHOICES = 9
LISTED_COLUMNS = 12
#: Longer text is cut, since a bad cell can hold the rest of its file.
_SHOWN_CHARACTERS = 60

#: Whether a value, as text, is known to tell nothing of any patient.
Harmless = Callable[[str], bool]
#: Some text, with the value that it shows; None for the package's own wording.
_Piece = tuple[str, str | None]


def shown(value: Any) -> str:
    """A user's value as it appears in a message."""
    if shape := getattr(value, "shape", ()):
        return f"<{type(value).__name__} of {counted(math.prod(shape), 'value')}>"
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str):
        if len(value) > _SHOWN_CHARACTERS:
            value = value[: _SHOWN_CHARACTERS - len("...")] + "..."
        return repr(str(value))
    return str(value)


class Message(str):
    """The text that a template gives with its fields, as by ``str.format``; ``!r`` is `shown`.

    A template is a literal, so all else is in the fields. A field may be a Message in turn. Once it
    is joined to other text it is a plain string, which is withheld whole.
    """

    _pieces: tuple[_Piece, ...]

    def __new__(cls, template: str = "", /, **fields: Any) -> "Message":
        if not fields:
            return cls._of(template._pieces if isinstance(template, cls) else [(template, None)])
        pieces: list[_Piece] = []
        for wording, name, form, conversion in string.Formatter().parse(template):
            pieces.append((wording, None))
            if name is None:
                continue
            value = fields[name]
            text = shown(value) if conversion else format(value, form or "")
            if not isinstance(value, Message):
                pieces.append((text, str(value) if isinstance(value, str) else text))
            elif conversion:
                pieces.append((text, None if value.masked() == value else str(value)))
            else:
                pieces += value._pieces
        return cls._of(pieces)

    @classmethod
    def _of(cls, pieces: Iterable[_Piece]) -> "Message":
        pieces = tuple(pieces)
        message = str.__new__(cls, "".join(text for text, _ in pieces))
        message._pieces = pieces
        return message

    def masked(self, harmless: Harmless = lambda value: False) -> str:
        """With a gap for each value that is not known to be harmless, and one for a run of them."""
        text = ""
        for piece, value in self._pieces:
            if not piece or value is None or harmless(value):
                text += piece
            elif text.endswith(GAP + _BETWEEN):
                text = text.removesuffix(_BETWEEN)
            elif not text.endswith(GAP):
                text += GAP
        return text


def own(words: str | int) -> Message:
    """Marks our own words, such as an option's name or a limit, which are never masked."""
    return Message._of([(words if isinstance(words, str) else f"{words:,}", None)])


def reworded(message: Message, change: Callable[[str], str], only_first: bool = False) -> Message:
    """With a change to the text of its pieces, each of which stays wording or a value."""
    pieces = [(text, value) for text, value in message._pieces if text]
    count = 1 if only_first else len(pieces)
    return Message._of([(change(text), value) for text, value in pieces[:count]] + pieces[count:])


def joined(separator: str, parts: Iterable[str]) -> Message:
    """As ``separator.join``. A part that is not a Message counts as a value."""
    pieces: list[_Piece] = []
    for part in parts:
        pieces += [(separator, None), *Message("{part}", part=part)._pieces]
    return Message._of(pieces[1:])


def listing(values: Iterable[Any], total: int | None = None, most: int = LISTED_VALUES) -> Message:
    """The first few values, and how many more there are. Masked, it does not tell how many."""
    if total is None:
        values = list(values)
        total = len(values)
    pieces: list[_Piece] = []
    for value in islice(values, most):
        text, hidden = Message("{value!r}", value=value)._pieces[-1]
        pieces += [(_BETWEEN, None)] * bool(pieces) + [(text, hidden)]
    if total > most:
        pieces.append((more := f" and {total - most:,} more", more))
    return Message._of(pieces)


def counted(n: float, noun: str) -> Message:
    """A count with its noun, as in "1 interval" and "1,000 intervals"."""
    # The singular would tell the count, so the noun is masked with it.
    return Message("{count}", count=f"1 {noun}" if n == 1 else f"{n:,.0f} {noun}s")
