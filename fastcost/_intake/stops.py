"""Records that are read without a stop, though a column of theirs looks like one."""

import re
from collections.abc import Iterable, Sequence

from .._errors import plain_name, warn_discreetly
from .._messages import listing, shown

_ENDS = "end|stop|thru|through|until|finish|to|discharge|disch|dschrg"
_DATES = "date|dt|day|time|month|year"
#: One word, or two that are run together, as in "enddate" and "dateto".
_END_WORD = re.compile(rf"(?:{_DATES})?(?:{_ENDS})(?:{_DATES})?")
#: Words that leave it the end of a record. Any other tells of something else, as in
#: "coverage_end", "end_stage" and "time_to_event".
_NEUTRAL_WORD = re.compile(
    rf"{_DATES}|of|claim|clm|nch|bene|line|service|srvc|svc|dos|record|cost|period|episode|stay"
)


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return set(plain_name(spaced).split("_"))


def _looks_like_stop(name: str, start: str) -> bool:
    """Words that it shares with the start are neutral too, as in "rx_from" and "rx_to"."""
    own = _words(name) - _words(start)
    telling = [word for word in own if not _NEUTRAL_WORD.fullmatch(word)]
    return len(telling) == 1 and _END_WORD.fullmatch(telling[0]) is not None


def stop_like(columns: Iterable[str], start: str, used: Sequence[str]) -> list[str]:
    """Those of the columns that look like the stop to `start`, and are not `used` otherwise."""
    taken = {plain_name(name) for name in (start, *used)}
    unused = [name for name in columns if plain_name(name) not in taken]
    return [name for name in unused if _looks_like_stop(name, start)]


def warn_of_unused_stops(columns: Iterable[str], start: str, used: Sequence[str]) -> None:
    if found := stop_like(dict.fromkeys(columns), start, used):
        warn_discreetly(
            f"There is no stop column, so each amount falls at {shown(start)}, and "
            f"{listing(found)} goes unused. If amounts accrue until then, name it with stop= "
            f"(--stop). If not, name {shown(start)} as the stop too."
        )
