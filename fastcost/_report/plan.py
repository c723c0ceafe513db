"""What a report is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from .._means.effects import Effect
from .._regression.result import Regression
from .._results.results import Estimate

_Estimate = TypeVar("_Estimate", bound=Estimate)


@dataclass(frozen=True)
class Plan:
    """Most fields are the estimators' keywords."""

    q: Sequence[float]
    wtp: Sequence[float]
    fit: Callable[..., Regression] | None  # `regress`, with the model's own keywords
    formula: str | None
    by: str | None
    reference: str | None
    effect: Effect
    per: str | None
    interval: str | None
    confidence_level: float
    n_resamples: int
    rng: int
    #: The money to which an index brought the claims, in words. A Cohort does not know it.
    prices: str | None = None
    #: For the model's censoring, as they were typed.
    censoring_covariates: str | None = None
    censoring_strata: Sequence[str] = ()

    @property
    def weighs_effect(self) -> bool:
        """Whether cost-effectiveness was asked for. A willingness to pay compares groups."""
        return self.effect is not None or self.per is not None or bool(self.wtp and self.by)

    @property
    def inference(self) -> dict[str, object]:
        """The keywords that the model shares with the estimators."""
        names = ("interval", "confidence_level", "n_resamples", "rng")
        return {name: getattr(self, name) for name in names}

    def run(
        self, estimator: Callable[..., _Estimate], *arguments: object, **more: object
    ) -> _Estimate:
        keywords = self.inference | more
        if self.interval == "skew" and estimator.__name__ in ("quantile", "acer", "icer"):
            keywords["interval"] = None  # They have no such interval, and take their default.
        return estimator(*arguments, by=self.by, reference=self.reference, **keywords)

    def run_with_effect(self, estimator: Callable[..., _Estimate], *arguments: object) -> _Estimate:
        return self.run(estimator, *arguments, effect=self.effect, per=self.per)
