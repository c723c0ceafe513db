"""A study's results section, part by part. Every figure reaches the page through `shown`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._choices import BOOTSTRAP
from .._cohort.balance import has_balance
from .._cohort.cohort import Cohort, data_of, is_balanced
from .._data.data import CohortData
from .._economics.frontier import rankable
from .._economics.ratios import acer, icer, net_benefit
from .._errors import holding_warnings
from .._inference.groups import make_groups, raw_groups
from .._means.cumulative import cumulative_cost, times_of
from .._means.means import mean_cost, mean_effect
from .._means.rates import rates
from .._quantiles.curves import cost_survival, kaplan_meier
from .._quantiles.quantile import quantile
from .._regression.dropout import censoring_model
from .._regression.result import Regression
from .._results.about import Notes, View
from .._results.format import capitalised, percent
from .._results.results import Estimate
from ..kernels.arrays import Floats
from . import subjects
from .disclosure import HIDDEN, Disclosure, Shown, warning_only_of
from .masking import estimates, tallies
from .masking.patients import Patients
from .page import TITLE, Page
from .plan import Plan, methods, references

#: A table of cumulative cost has at most this many times. The picture has the rest.
_MOST_TIMES = 6
#: Steps that a reader of a study in days expects, from the shortest.
_CALENDAR_STEPS = {"1m": 31, "3m": 92, "6m": 183, "1y": 366, "2y": 731, "5y": 1827}
#: Every so many of the estimator's own round steps are round too.
_STRIDES = (1, 2, 5, 10, 20)
#: The acceptability curve runs to this multiple of the ICER, where it has levelled off.
_PRICE_REACH, _PRICE_STEPS = 3, 100
_Part = TypeVar("_Part")


def _tabulated_times(data: CohortData) -> Floats:
    """They owe nothing to the patients."""
    settings, cells = data.settings, data.costs.cells
    only_at_breaks = cells is not None and cells.accrual == "end"
    if settings.unit == "day" and not only_at_breaks:
        for step, days in _CALENDAR_STEPS.items():
            if 2 < math.ceil(settings.horizon / days) <= _MOST_TIMES:
                return times_of(step, data)
    times = times_of(None, data)
    stride = next((own for own in _STRIDES if times.size <= own * _MOST_TIMES), times.size)
    return np.union1d(times[stride - 1 :: stride], times[-1:])


def _caveats_of_groups(data: CohortData, by: str | None) -> Notes:
    """Those on follow-up and weights, which every estimator repeats, and has warned of."""
    notes = Notes()
    with holding_warnings():
        make_groups(data, by, None, notes)
    return notes


def _prices(
    ratios: Estimate, means: Estimate, effects: Estimate, asked: Sequence[float]
) -> np.ndarray:
    """From 0 to well past the ICER, or past the cost of a unit of effect if that is more.

    They reach any that were `asked` for. The axis shows them, so they come only from rows that
    the page shows too.
    """
    effect_of = {row.group: row.estimate for row in effects._rows if row.reference is None}
    cost = next(row for row in means._rows if row.group in effect_of)
    average = cost.estimate / (effect_of[cost.group] or np.nan)
    icers = [row.estimate for row in ratios._rows if row.kind.measure == "price"]
    sizes = np.abs([average, *icers])
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1
    return np.linspace(0, max([_PRICE_REACH * largest, *asked]), _PRICE_STEPS + 1)


class _Sections(NamedTuple):
    page: Page
    cohort: Cohort
    plan: Plan
    patients: Patients | None  # None if everything may be shown

    def shown(self, rule: Callable[..., Shown[_Part]], part: Any, *more: Any) -> Shown[_Part]:
        """What a rule of `masking` leaves of the part."""
        return Shown(part) if self.patients is None else rule(part, self.patients, *more)

    @property
    def data(self) -> CohortData:
        return data_of(self.cohort)

    @property
    def _bands(self) -> str:
        return f"with {percent(self.plan.confidence_level)} pointwise bands"

    def scope(self, view: View) -> None:
        sentences = [f"{capitalised(self.data.describe())}."]
        if view.conditions:
            sentences.append(f"Only the subjects who met {view.condition}.")
        if view.categories:
            sentences.append(f"Only the costs of {view.categories}.")
        self.page.add("p", " ".join(sentences))

    def flow(self) -> None:
        page, cohort, groups = self.page, self.cohort, raw_groups(self.data, self.plan.by)
        audit = self.shown(tallies.masked_audit, cohort.audit._grid())
        assert audit.part is not None
        weightless = f"{len(cohort) - self.data.size:,}"
        if tallies.weightless_tell(cohort, page.rules):
            weightless = HIDDEN
        page.add("h2", "Subjects")
        page.table(subjects.subjects_table(cohort, audit.part, groups, weightless))
        if self.data.strategies:
            page.note(
                "Everyone counts under both strategies, and is censored under one on departing "
                "from it."
            )
        page.tabulate(audit, subjects.audit_table)

    def baseline(self, means: Estimate) -> None:
        page, weighting = self.page, self.data.weighting
        formulas = [weighting.balancing.formula] if weighting and weighting.balancing else []
        formulas += [plan.formula] if (plan := self.data.strategies) and plan.formula else []
        formulas += [self.plan.formula] if self.plan.formula else []
        baseline = subjects.baseline_of(self.data, self.plan.by, formulas)
        if not (baseline.variables or baseline.undescribed or has_balance(self.data)):
            return
        page.add("h2", "The groups at baseline")
        if baseline.variables:
            shown = self.shown(tallies.masked_baseline, baseline)
            page.tabulate(shown, subjects.GroupsAtBaseline.table)
        if baseline.undescribed:
            page.note(baseline.remark)
        if is_balanced(self.cohort) or (has_balance(self.data) and self.patients is None):
            self._balance(means)
        elif has_balance(self.data):
            page.note("Withheld: the strategies' balance, since it is of part of the subjects.")

    def _balance(self, means: Estimate) -> None:
        page, balance = self.page, self.cohort.balance
        differences = self.shown(tallies.masked_differences, balance)
        page.result(differences)
        page.figure(differences, "Standardised differences, before and after balancing")
        if not balance._counts_as(means):
            counts = self.shown(tallies.masked_balanced_counts, balance._count_grid())
            page.tabulate(counts, lambda grid: subjects.groups_across("The balanced groups", grid))
        scores = self.shown(tallies.masked_scores, balance._score_grid(), balance)
        page.tabulate(scores, subjects.scores_table)
        overlap = self.shown(tallies.masked_overlap, balance)
        page.figure(overlap, "The overlap of the propensity scores", kind="overlap")
        page.reasons(overlap)

    def follow_up(self, means: Estimate) -> None:
        page, plan, counts = self.page, self.plan, means._about.counts
        page.add("h2", "Follow-up")
        died = [int(group.follow_up.died.sum()) for group in raw_groups(self.data, plan.by)]
        cells = list(map(subjects.FollowUpCells.of, counts, died))
        shown = self.shown(tallies.masked_follow_up, cells, counts, died)
        page.tabulate(shown, lambda columns: subjects.follow_up_table(self.data, counts, columns))
        page.notes(_caveats_of_groups(self.data, plan.by))
        curve = kaplan_meier(self.cohort, by=plan.by, confidence_level=plan.confidence_level)
        survival = self.shown(estimates.masked_survival, curve)
        page.figure(survival, f"Survival, {self._bands}", q=[])
        page.reasons(survival)

    def dropout(self) -> None:
        page, plan = self.page, self.plan
        interval = plan.interval if plan.interval in BOOTSTRAP else None
        options: dict[str, Any] = plan.inference | {"interval": interval}
        model = censoring_model(self.cohort, by=plan.by, **options)
        page.add("h2", "Dropout")
        if model._rows:
            page.result(self.shown(estimates.masked_dropout, model))
        if self.patients is None:  # The most extreme weights are those of a few.
            page.figure(Shown(model), "The weights for dropout among those still followed")

    def costs(self, means: Shown[Estimate]) -> None:
        page, plan = self.page, self.plan
        page.add("h2", "Means and quantiles")
        page.result(means)
        if self.data.follow_up.spells is not None:
            page.note("With late entry or gaps nobody's total is known, so there are no quantiles.")
            return
        page.result(self.shown(estimates.masked_quantiles, plan.run(quantile, self.cohort, plan.q)))
        curve = cost_survival(self.cohort, by=plan.by, confidence_level=plan.confidence_level)
        shares = self.shown(estimates.masked_cost_survival, curve)
        caption = f"The share of subjects above each cost, {self._bands}"
        if shares.part is not None and shares.part._layout.stepped:
            caption += " and a mark at each quantile"
        page.figure(shares, caption, q=plan.q)
        page.reasons(shares)

    def cumulative(self) -> None:
        """The rules judge every pair of times, so under them the picture has only the table's."""
        times = tabulated = _tabulated_times(self.data)
        if not self.page.rules.active:
            times = np.union1d(times_of(None, self.data), tabulated)
        costs = self.plan.run(cumulative_cost, self.cohort, at=times)
        shown = self.shown(estimates.masked_cumulative, costs)
        self.page.add("h2", "Cumulative cost")
        in_table = shown
        if shown.part is not None:
            rows = [row for row in shown.part._rows if row.time in tabulated]
            in_table = shown._replace(part=replace(shown.part, _rows=rows))
        self.page.result(in_table)
        self.page.figure(shown, f"Mean cumulative cost, {self._bands}")

    def rates(self) -> None:
        self.page.add("h2", "Rates")
        found = self.plan.run(rates, self.cohort, per="month" if self.data.settings.unit else None)
        self.page.result(self.shown(estimates.masked_rates, found))

    def categories(self) -> None:
        means = self.plan.run(mean_cost, self.cohort, categories=True)
        what = "Mean cost in each category"
        means = replace(means, _about=means._about.named(what))
        shown = self.shown(estimates.masked_categories, means)
        self.page.add("h2", "Categories of cost")
        self.page.result(shown)
        self.page.figure(shown, what)

    def model(self) -> Regression | None:
        page, plan = self.page, self.plan
        if plan.fit is None:
            return None
        model = plan.fit(self.cohort, **plan.inference)
        if self.patients is not None:
            self.patients.judge_model(model)
        page.add("h2", "The model")
        margins = self.shown(estimates.masked_modelled_costs, plan.run(model.margins))
        page.result(margins)
        page.figure(margins, "Standardised mean cost")
        page.result(self.shown(estimates.masked_modelled_costs, model))
        return model

    def cost_effectiveness(self, model: Regression | None, costs: Shown[Estimate]) -> None:
        page, run = self.page, self.plan.run_with_effect
        page.add("h2", "Cost-effectiveness")
        means = run(mean_effect, self.cohort)
        effects = self.shown(estimates.masked_effects, means)
        page.result(effects)
        page.result(self.shown(estimates.masked_cost_effectiveness, run(acer, self.cohort)))
        if len(means._about.counts) > 1:
            self._comparisons(model, costs, effects)

    def _comparisons(
        self, model: Regression | None, costs: Shown[Estimate], effects: Shown[Estimate]
    ) -> None:
        """Standardised if there is a model, and else crude."""
        page, plan, run = self.page, self.plan, self.plan.run_with_effect
        joint: Callable[..., Shown[Any]] = partial(self.shown, estimates.masked_joint)
        if model is None:
            compared, benefit = run(icer, self.cohort), partial(run, net_benefit, self.cohort)
            of_model, rule = "", estimates.masked_cost_effectiveness
        else:
            compared, benefit = run(model.icer), partial(run, model.net_benefit)
            of_model, rule = ", standardised", estimates.masked_joint
        ratios = self.shown(rule, compared)
        page.result(ratios)
        spread = "bootstrap replicates"
        if compared.seed is None:
            spread = f"{percent(plan.confidence_level)} ellipses"
        page.figure(ratios, f"The cost-effectiveness plane{of_model}, with {spread}")
        ranked = rankable(len(compared._about.counts), page.note)
        if ranked:
            frontier = joint(compared.frontier())
            page.result(frontier)
            page.figure(frontier, f"The efficiency frontier{of_model}")
        if plan.wtp:
            stated = benefit(plan.wtp)
            page.result(self.shown(rule, stated))
            if ranked:
                page.result(joint(stated.best()))
        if ratios.part is not None and costs.part is not None and effects.part is not None:
            curve = benefit(_prices(ratios.part, costs.part, effects.part, plan.wtp))
            page.figure(self.shown(rule, curve), f"The acceptability curve{of_model}")
            if ranked:
                page.figure(joint(curve.best()), f"Each group's chance of being best{of_model}")

    def add_all(self) -> None:
        page, cohort, plan, _ = self
        means = plan.run(mean_cost, cohort, change_from=plan.change_from)
        costs = self.shown(estimates.masked_changes, means, plan.change_from)
        view = tallies.masked_view(self.data, page.rules)
        self.scope(view)
        self.flow()
        self.baseline(means)
        self.follow_up(means)
        if self.data.dropout:
            self.dropout()
        self.costs(costs)
        if plan.rates:
            self.rates()
        if self.data.costs.histories is not None:
            self.cumulative()
        if len(self.data.categories) > 1:
            self.categories()
        model = self.model()
        if plan.weighs_effect:
            self.cost_effectiveness(model, costs)
        page.add("h2", "Methods")
        paragraph = methods(self.data, view, plan, model, page.rules)
        page.add("p", paragraph)
        for reference in references(paragraph):
            page.add("p", reference, "reference")


def report(cohort: Cohort, plan: Plan, rules: Disclosure) -> str:
    page = Page(rules)
    page.add("h1", TITLE)
    if rules.active:
        page.note(rules.promise())
        with warning_only_of(page.noted):
            _Sections(page, cohort, plan, Patients(cohort, plan.by, plan.effect, rules)).add_all()
    else:
        _Sections(page, cohort, plan, None).add_all()
    return page.html()
