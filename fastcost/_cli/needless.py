"""Flags that change nothing where they stand. They do no harm, so each gets only a warning."""

from collections.abc import Collection
from dataclasses import dataclass

from .._choices import NAIVE
from .._errors import DataError, warn_discreetly
from .._messages import listing
from .declaring import as_typed, overridden_values, typed_values

_REFUSED_IF_EMPTY = ("weights", "cluster", "balance")


@dataclass(frozen=True)
class TypedFlags:
    """The flags on the command line, as against those left at their defaults."""

    names: Collection[str]

    @classmethod
    def checked(cls) -> "TypedFlags":
        """Those of the running command, with a warning for each that is overridden or empty."""
        values = typed_values()
        if values.get("output") == "":  # As a path, that is the working directory.
            raise DataError("--output is empty, so the result cannot be written. Name a file.")
        for name, texts in overridden_values().items():
            advice = "Give it once."
            if name in ("by", "event_value"):
                advice = f"For several, write {as_typed(name)} {','.join(texts)}."
            warn_discreetly(
                f"{as_typed(name)} is given as {listing(texts)}, and only the last counts. {advice}"
            )
        for name, value in values.items():
            if value == "" and name not in _REFUSED_IF_EMPTY:
                warn_discreetly(f"{as_typed(name)} is empty. Give it a value, or leave it out.")
        return cls(frozenset(values))

    def needless(self, *names: str, because: str, remedy: str | None = None) -> None:
        """One warning for those of the flags that were typed."""
        typed = [as_typed(name) for name in names if name in self.names]
        if not typed:
            return
        verb, pronoun = ("has", "it") if len(typed) == 1 else ("have", "them")
        advice = f"Leave {pronoun} out"
        if remedy:
            advice += f", or {remedy}"
        warn_discreetly(f"{' and '.join(typed)} {verb} no effect: {because}. {advice}.")

    def without_bootstrap(self) -> None:
        self.needless(
            "n_resamples",
            "seed",
            because="these intervals are not from a bootstrap",
            remedy="add --interval bootstrap-percentile",
        )

    def with_method(self, method: str | None) -> None:
        if method in NAIVE:
            self.needless("ties", "tail", because=f"{method} has no weights for censoring")
