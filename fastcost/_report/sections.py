"""A study's results section, part by part."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._choices import BOOTSTRAP
from .._cohort.balance import has_balance
from .._cohort.cohort import Cohort, data_of, unbalanced
from .._cohort.description import description_of
from .._cohort.flow import flow
from .._data.data import CohortData
from .._data.designs import STRATEGY
from .._data.partition import by_columns
from .._economics.frontier import rankable
from .._economics.ratios import acer, icer, net_benefit
from .._means.cumulative import cumulative_cost, times_of
from .._means.means import mean_cost, mean_effect
from .._means.rates import rates
from .._quantiles.curves import cost_survival, kaplan_meier
from .._quantiles.quantile import quantile
from .._regression.dropout import censoring_model
from .._regression.result import Regression
from .._results.about import View
from .._results.disclosure.patients import Patients
from .._results.disclosure.rule import Rule
from .._results.format import capitalised, percent
from .._results.results import Estimate
from ..kernels.arrays import Floats
from . import subjects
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

    def subjects(self, patients: Patients) -> None:
        page = self.page
        page.add("h2", "Subjects")
        if (steps := page.result(flow(self.cohort))) and len(steps._steps) > 1:
            page.figure(steps, "The flow of subjects")
        if self.data.strategies:
            page.note(
                "Everyone counts under both strategies, and is censored under one on departing "
                "from it."
            )
        if page.rule:
            page.add("p", subjects.amount_counted(self.data, patients, page.rule))
        else:
            page.table(subjects.audit_table(self.cohort.audit))

    def baseline(self, means: Estimate) -> None:
        page, data, weighting = self.page, self.data, self.data.weighting
        formulas = [weighting.balancing.formula] if weighting and weighting.balancing else []
        formulas += [plan.formula] if (plan := data.strategies) and plan.formula else []
        formulas += [self.plan.formula] if self.plan.formula else []
        if not (names := subjects.columns_of(formulas, self.plan.by)) and not has_balance(data):
            return
        page.add("h2", "The groups at baseline")
        crude = replace(data_of(unbalanced(self.cohort)), strategies=None)
        by = [name for name in by_columns(self.plan.by) if not data.strategies or name != STRATEGY]
        found = description_of(crude, names, by, leniently=True)
        if found._cells:
            page.result(replace(found, _about=found._about.named("The groups at baseline")))
        page.notes(found._about.notes)
        if page.rule and has_balance(data) and not self.cohort.balance._counts_as(means):
            page.note("Withheld: the balance, since it is not of this page's groups.")
        elif has_balance(data):
            self._balance(means)

    def _balance(self, means: Estimate) -> None:
        page, balance = self.page, self.cohort.balance
        page.figure(page.result(balance), "Standardised differences, before and after balancing")
        if page.rule:
            page.note("Withheld: the propensity scores, since each is some patient's own.")
            return
        if not balance._counts_as(means):
            page.table(subjects.groups_across("The balanced groups", balance._count_grid()))
        page.table(subjects.scores_table(balance._score_grid()))
        page.figure(page.shown(balance), "The overlap of the propensity scores", kind="overlap")

    def follow_up(self, means: Estimate, patients: Patients) -> None:
        page, plan = self.page, self.plan
        page.add("h2", "Follow-up")
        page.table(subjects.follow_up_table(self.data, means._about.counts, patients, page.rule))
        page.notes(note for note in means._about.notes if note in patients.caveats)
        curve = kaplan_meier(self.cohort, by=plan.by, confidence_level=plan.confidence_level)
        page.figure(page.shown(curve), f"Survival, {self._bands}", q=[])

    def dropout(self) -> None:
        page, plan = self.page, self.plan
        interval = plan.interval if plan.interval in BOOTSTRAP else None
        options: dict[str, Any] = plan.inference | {"interval": interval}
        model = censoring_model(self.cohort, by=plan.by, **options)
        page.add("h2", "Dropout")
        if model._rows:
            page.result(model)
        if not page.rule:  # The most extreme weights are those of a few.
            page.figure(page.shown(model), "The weights for dropout among those still followed")

    def quantiles(self) -> None:
        page, plan = self.page, self.plan
        if self.data.follow_up.spells is not None:
            page.note("With late entry or gaps nobody's total is known, so there are no quantiles.")
            return
        page.result(plan.run(quantile, self.cohort, plan.q))
        curve = cost_survival(self.cohort, by=plan.by, confidence_level=plan.confidence_level)
        caption = f"The share of subjects above each cost, {self._bands}"
        if not page.rule:
            caption += " and a mark at each quantile"
        page.figure(page.shown(curve), caption, q=plan.q)

    def cumulative(self) -> None:
        """Under a rule for small cells, the picture has only the table's times."""
        page, times = self.page, _tabulated_times(self.data)
        drawn = times if page.rule else np.union1d(times_of(None, self.data), times)
        page.add("h2", "Cumulative cost")
        if shown := page.shown(self.plan.run(cumulative_cost, self.cohort, at=drawn)):
            page.tabulate(replace(shown, _rows=[row for row in shown._rows if row.time in times]))
            page.figure(shown, f"Mean cumulative cost, {self._bands}")

    def rates(self) -> None:
        self.page.add("h2", "Rates")
        per = "month" if self.data.settings.unit else None
        self.page.result(self.plan.run(rates, self.cohort, per=per))

    def categories(self) -> None:
        means = self.plan.run(mean_cost, self.cohort, categories=True)
        what = "Mean cost in each category"
        self.page.add("h2", "Categories of cost")
        shown = self.page.shown(replace(means, _about=means._about.named(what)))
        if shown and any(row.category for row in shown._rows):
            self.page.tabulate(shown)
            self.page.figure(shown, what)
        elif shown:
            self.page.notes(shown._about.notes)

    def model(self) -> Regression | None:
        page, plan = self.page, self.plan
        if plan.fit is None:
            return None
        model = plan.fit(self.cohort, **plan.inference)
        page.add("h2", "The model")
        page.figure(page.result(plan.run(model.margins)), "Standardised mean cost")
        page.result(model)
        return model

    def cost_effectiveness(self, model: Regression | None, costs: Estimate | None) -> None:
        page, run = self.page, self.plan.run_with_effect
        page.add("h2", "Cost-effectiveness")
        means = run(mean_effect, self.cohort)
        effects = page.result(means)
        page.result(run(acer, self.cohort))
        if len(means._about.counts) > 1:
            self._comparisons(model, costs, effects)

    def _comparisons(
        self, model: Regression | None, costs: Estimate | None, effects: Estimate | None
    ) -> None:
        """Standardised if there is a model, and else crude."""
        page, plan, run = self.page, self.plan, self.plan.run_with_effect
        if model is None:
            compared, benefit = run(icer, self.cohort), partial(run, net_benefit, self.cohort)
        else:
            compared, benefit = run(model.icer), partial(run, model.net_benefit)
        ratios, of_model = page.result(compared), ", standardised" if model else ""
        spread = "bootstrap replicates"
        if compared.seed is None:
            spread = f"{percent(plan.confidence_level)} ellipses"
        page.figure(ratios, f"The cost-effectiveness plane{of_model}, with {spread}")
        ranked = rankable(len(compared._about.counts), page.note)
        if ranked:
            page.figure(page.result(compared.frontier()), f"The efficiency frontier{of_model}")
        if plan.wtp:
            page.result(stated := benefit(plan.wtp))
            if ranked:
                page.result(stated.best())
        if ratios and costs and effects:
            curve = benefit(_prices(ratios, costs, effects, plan.wtp))
            page.figure(page.shown(curve), f"The acceptability curve{of_model}")
            if ranked:
                page.figure(
                    page.shown(curve.best()), f"Each group's chance of being best{of_model}"
                )

    def add_all(self) -> None:
        page, cohort, plan = self
        means = plan.run(mean_cost, cohort, change_from=plan.change_from)
        patients, view = means._about.patients, means._under(page.rule)._about.view
        assert patients is not None
        self.scope(view)
        self.subjects(patients)
        self.baseline(means)
        if self.data.settings.timed:
            self.follow_up(means, patients)
        if self.data.dropout:
            self.dropout()
        page.add("h2", "Means and quantiles")
        costs = page.result(means)
        self.quantiles()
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
        paragraph = methods(self.data, view, plan, model, page.rule)
        page.add("p", paragraph)
        for reference in references(paragraph):
            page.add("p", reference, "reference")


def report(cohort: Cohort, plan: Plan, rule: Rule | None) -> str:
    page = Page(rule)
    page.add("h1", TITLE)
    if rule:
        page.note(rule.promise())
    _Sections(page, cohort, plan).add_all()
    return page.html()
