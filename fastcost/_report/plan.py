"""What a report is asked for, and the paragraph of methods and the references that say so."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from .. import __version__
from .._choices import BOOTSTRAP
from .._cohort.cohort import data_of
from .._data.data import CohortData
from .._data.designs import STRATEGY, Strategies
from .._data.partition import by_columns
from .._data.settings import Settings
from .._design.weighting import Weighting
from .._means.effects import Effect, EventFree
from .._messages import counted
from .._regression.log_linear import LogLinear
from .._regression.result import Regression
from .._regression.two_part import TwoPart
from .._results.about import View
from .._results.disclosure.rule import Rule
from .._results.format import percent
from .._results.results import Estimate

_Estimate = TypeVar("_Estimate", bound=Estimate)

#: By their names in the text.
_REFERENCES = {
    "Bang and Zhao 2012": (
        "Bang H, Zhao H (2012). Average cost-effectiveness ratio with censored data. Journal of "
        "Biopharmaceutical Statistics 22(2), 401–415. doi:10.1080/10543406.2010.544437"
    ),
    "Chen 2012": (
        "Chen S (2012). Statistical inference for costs and incremental cost-effectiveness ratios "
        "with censored data. MS thesis, Texas A&M University."
    ),
    "Hernán 2018": (
        "Hernán MA (2018). How to estimate the effect of treatment duration on survival outcomes "
        "using observational data. BMJ 360, k182."
    ),
    "Lin 2000": (
        "Lin DY (2000). Linear regression analysis of censored medical costs. Biostatistics 1(1), "
        "35–47. doi:10.1093/biostatistics/1.1.35"
    ),
    "Lin 2003": (
        "Lin DY (2003). Regression analysis of incomplete medical cost data. Statistics in "
        "Medicine 22(7), 1181–1200. doi:10.1002/sim.1377"
    ),
    "Prentice and Gloeckler 1978": (
        "Prentice RL, Gloeckler LA (1978). Regression analysis of grouped survival data with "
        "application to breast cancer data. Biometrics 34(1), 57–67."
    ),
    "Zhao et al. 2012": (
        "Zhao H, Zuo C, Chen S, Bang H (2012). Nonparametric inference for median costs with "
        "censored data. Biometrics 68(3). doi:10.1111/j.1541-0420.2012.01755.x"
    ),
}
_SOFTWARE = (
    f"The fastcost developers. fastcost: medical costs under censoring, version {__version__}."
)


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
    change_from: str | None = None
    rates: bool = False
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


def _discounting(settings: Settings) -> str:
    rate = settings.discount
    return f"discounted at {percent(rate)} a year" if rate else "not discounted"


def _costs(data: CohortData, plan: Plan) -> Iterator[str]:
    settings = data.settings
    what = "Costs"
    if data.view.categories:
        what = f"Only the costs of {data.view.categories}"
    if settings.amount_unit:
        what += f", in {settings.amount_unit},"
    yield (
        f"{what} were counted from entry to death or to a horizon of {settings.length()}, and "
        f"were {_discounting(settings)}."
    )
    if plan.prices:
        yield f"A price index brought them to the money of {plan.prices}."
    if cells := data.costs.cells:
        when = "at its end" if cells.accrual == "end" else "evenly within it"
        yield f"They were known by interval, and each interval's were taken to accrue {when}."


def _strategies(plan: Strategies) -> Iterator[str]:
    terms = f"in {plan.formula}" if plan.formula else "without terms"
    yield (
        f"Two strategies were compared: {plan.name} within {plan.length} of entry, or not. Each "
        "subject counted under both for as long as its history agreed with them, and was weighted "
        f"by the inverse of its chance of that, from a proportional hazards model {terms} (Hernán "
        "2018)."
    )


def _censoring(data: CohortData, plan: Plan) -> Iterator[str]:
    names = [name for name in by_columns(plan.by) if not data.strategies or name != STRATEGY]
    within = f" within each level of {' and '.join(names)}" if names else ""
    if model := data.dropout:
        terms = [model.terms, "whether treatment had started" if data.strategies else ""]
        yield (
            f"Dropout was modelled{within} by proportional hazards that are exact under ties "
            f"(Prentice and Gloeckler 1978), on {' and '.join(filter(None, terms)) or 'no terms'}, "
            "and was taken to be independent of later survival and cost given those. The end of "
            "the data was taken to be independent of both, and was estimated by Kaplan–Meier. "
            "Subjects were weighted by the inverse of their chance of still being followed, and "
            "every interval allows for the fit."
        )
    elif data.follow_up.spells is not None:
        yield (
            "Subjects were observed only from their own time of entry on, and not during gaps. "
            "Being observed was taken to be independent of survival and of cost. The mean is "
            f"survival times the rate of spending among those observed, summed over time{within}."
        )
    else:
        yield (
            "Censoring was taken to be independent of survival and of cost, and its distribution "
            f"was estimated by Kaplan–Meier{within}, with deaths before tied censorings."
        )
    if data.settings.tail == "complete":
        yield "Where the longest follow-up was censored, those subjects counted as complete."


def _design(weighting: Weighting) -> Iterator[str]:
    if weighting.sampling:
        yield (
            f"Subjects were weighted by {weighting.sampling.name}, in the censoring distribution "
            "too, and any with a weight of 0 were left out."
        )
    if balancing := weighting.balancing:
        kind = "logistic" if len(balancing.labels) == 2 else "multinomial logistic"
        yield (
            f"The levels of {balancing.name} were made alike by propensity weights from a {kind} "
            f"model in {balancing.formula}. They stand for {balancing.population} "
            f"({balancing.target.upper()}), and every interval allows for the fit of that model."
        )
    if weighting.clusters:
        yield f"Subjects with the same {weighting.clusters.name} were taken as one cluster."


def _estimators(data: CohortData, plan: Plan) -> Iterator[str]:
    of_curves, of_means = "efficient", "Zhao–Tian"
    if data.costs.histories is None:
        of_curves, of_means = "simple weighted", "Bang–Tsiatis"
    survival = "weighted likewise" if data.dropout or data.strategies else "Kaplan–Meier's"
    quantiles = (
        f", and quantiles from the {of_curves} estimator of the cost survival function (Zhao et "
        "al. 2012)"
    )
    if data.settings.timed:
        yield (
            f"Survival is {survival}. Mean costs come from the {of_means} estimator (Bang and Zhao "
            f"2012; Chen 2012){'' if data.follow_up.spells else quantiles}."
        )
    if plan.change_from:
        yield f"The change is the mean cost less the mean of {plan.change_from}."
    if plan.rates:
        yield "A rate is the observed cost over the observed time, not corrected for censoring."
    if data.costs.histories is not None:
        yield "Cumulative cost is the same mean, of the costs up to each time."
        if data.plain and plan.interval is None:
            yield (
                "Its variance comes from influence functions, so its last interval differs a "
                "little from the mean's."
            )
    if len(data.categories) > 1:
        yield "Each category's mean was estimated as the whole was."


def _model(data: CohortData, model: Regression, plan: Plan) -> Iterator[str]:
    fit = model._model.fit
    setting, link, paper = fit.setting, "linear link", "Lin 2000"
    if isinstance(fit, LogLinear):
        link, paper = f"log link ({'gamma' if fit.gamma else 'Poisson'})", "Lin 2003"
    if isinstance(fit, TwoPart):
        size = "gamma" if fit.gamma else "Poisson"
        link, paper = (
            f"logistic model of any cost times a log link ({size}) for its size",
            "Lin 2003",
        )
    censoring = (
        f"a Cox model in {plan.censoring_covariates}" if setting.censoring.names else "Kaplan–Meier"
    )
    if model._model.source.reweighted:
        censoring = "the same model"
    strata = "in the whole cohort"
    if plan.censoring_strata:
        strata = f"within each level of {' and '.join(plan.censoring_strata)}"
    over_time = (
        f" and {counted(setting.design.ends.size, 'interval')} of time ({paper}). For this, "
        f"censoring was estimated by {censoring}, {strata}"
    )
    yield (
        f"Cost was regressed on {model._model.recipe.formula}, with a {link}"
        f"{over_time if data.settings.timed else ''}."
    )
    yield (
        "A standardised mean is the average of the model's predictions with everyone set to that "
        "group. Only the results that are called standardised use the model."
    )


def _effect(data: CohortData, plan: Plan, model: Regression | None) -> Iterator[str]:
    estimator = "Bang–Tsiatis"
    if plan.effect is None or isinstance(plan.effect, EventFree):
        words = "restricted mean survival time"
        if plan.effect is not None:
            words = f"mean time alive and free of {plan.effect.event}"
        if unit := plan.per or data.settings.unit:
            words += f", in {unit}s"
        if data.settings.discount:
            words += ", discounted as the costs were"
    else:
        accrued = data_of(plan.effect)
        words = "the mean accrued effect"
        if accrued.settings.amount_unit:
            words += f", in {accrued.settings.amount_unit}"
        words += f", {_discounting(accrued.settings)}"
        if accrued.costs.histories is not None and data.costs.histories is not None:
            estimator = "Zhao–Tian"
    yield f"The effect is {words}. It comes from the {estimator} estimator."
    if model:
        yield (
            "The ICER and net benefit are standardised, the effect by a linear model with the same "
            "terms, intervals and weights."
        )


def _resampling(data: CohortData, plan: Plan) -> str:
    weighting = data.weighting
    drawn = "subjects within groups" if plan.by else "subjects"
    if weighting and weighting.clusters:
        drawn = "clusters"
    elif data.strategies or (weighting and weighting.balancing):
        drawn = "subjects"
    elif plan.fit:
        drawn += " (for the model, in the whole cohort)"
    return (
        f"Intervals are {plan.interval}, from {plan.n_resamples:,} replicates with seed {plan.rng} "
        f"that resampled {drawn}; the bands of the survival curves are not resampled."
    )


def _intervals(data: CohortData, plan: Plan) -> Iterator[str]:
    if plan.interval in BOOTSTRAP:
        yield _resampling(data, plan)
    else:
        of_means = "corrected for skewness" if plan.interval == "skew" else "normal"
        of_quantiles = ", and by test inversion for quantiles"
        if not data.plain:
            of_quantiles = ", and Woodruff's for quantiles, with MOVER for their contrasts"
        if data.follow_up.spells:
            of_quantiles = ""
        of_ratios = ", Fieller's for cost-effectiveness ratios" if plan.weighs_effect else ""
        linear = "means and coefficients" if plan.fit else "means"
        yield f"Intervals are {of_means} for {linear}{of_ratios}{of_quantiles}."
        if not data.plain:
            yield "Their variances come from influence functions."
    yield f"The confidence level is {percent(plan.confidence_level)}."


def methods(
    data: CohortData, view: View, plan: Plan, model: Regression | None, rule: Rule | None
) -> str:
    """The `view` is the data's, as it may be shown."""
    sentences = ["Each subject's cost was complete."]
    if data.settings.timed:
        sentences = [*_costs(data, plan), *_censoring(data, plan)]
    if view.conditions:
        sentences.insert(0, f"The analysis is of the subjects who met {view.condition}.")
    if data.strategies:
        sentences += _strategies(data.strategies)
    if data.weighting is not None:
        sentences += _design(data.weighting)
    sentences += _estimators(data, plan)
    if model is not None:
        sentences += _model(data, model, plan)
    if plan.weighs_effect:
        sentences += _effect(data, plan, model)
    sentences += _intervals(data, plan)
    if rule:
        sentences.append(f"Figures that would tell of {rule.few} patients were withheld.")
    return " ".join([*sentences, f"The analysis used fastcost {__version__}."])


def references(paragraph: str) -> list[str]:
    """Those that it cites."""
    return [*(full for name, full in _REFERENCES.items() if name in paragraph), _SOFTWARE]
