"""A study's results section, part by part. Every figure reaches the page through the mask."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._cohort.cohort import Cohort, data_of, is_balanced
from .._data.data import CohortData
from .._inference.groups import make_groups, raw_groups
from .._means.cumulative import cumulative_cost
from .._means.means import mean_cost
from .._means.times import times_of
from .._quantiles.curves import cost_survival, kaplan_meier
from .._quantiles.quantile import quantile
from .._regression.result import Regression
from .._results.format import capitalised, percent
from .._results.notes import Notes
from .._results.results import Estimate
from ..kernels.arrays import Floats
from . import flow
from .baseline import baseline_of, groups_across, remark_on, scores_table
from .disclosure import Disclosure
from .economics import add_cost_effectiveness
from .masking.shown import Shown
from .masks import Masked, Unmasked
from .methods import methods, references
from .page import TITLE, Page
from .plan import Plan
from .streams import warning_only_of

#: A table of cumulative cost has at most this many times. The picture has the rest.
_MOST_TIMES = 6
#: Steps that a reader of a study in days expects, from the shortest.
_CALENDAR_STEPS = {"1m": 31, "3m": 92, "6m": 183, "1y": 366, "2y": 731, "5y": 1827}
#: Every so many of the estimator's own round steps are round too.
_STRIDES = (1, 2, 5, 10, 20)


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
    with warnings.catch_warnings(action="ignore"):
        make_groups(data, by, None, notes)
    return notes


class _Sections(NamedTuple):
    page: Page
    cohort: Cohort
    plan: Plan
    mask: Unmasked

    @property
    def data(self) -> CohortData:
        return data_of(self.cohort)

    @property
    def _bands(self) -> str:
        return f"with {percent(self.plan.confidence_level)} pointwise bands"

    def scope(self) -> None:
        view, sentences = self.mask.view(), [f"{capitalised(self.data.describe())}."]
        if view.conditions:
            sentences.append(f"Only the subjects who met {view.condition}.")
        if view.categories:
            sentences.append(f"Only the costs of {view.categories}.")
        self.page.add("p", " ".join(sentences))

    def subjects(self) -> None:
        audit, groups = self.mask.audit(), raw_groups(self.data, self.plan.by)
        assert audit.part is not None
        self.page.add("h2", "Subjects")
        self.page.table(
            flow.subjects_table(self.cohort, audit.part, groups, self.mask.weightless())
        )
        self.page.table(flow.audit_table(audit.part))
        self.page.reasons(audit)

    def baseline(self, means: Estimate) -> None:
        page, weighting = self.page, self.data.weighting
        formulas = [weighting.balancing.formula] if weighting and weighting.balancing else []
        formulas += [self.plan.formula] if self.plan.formula else []
        baseline = baseline_of(self.data, self.plan.by, formulas)
        if not (baseline.variables or baseline.undescribed or is_balanced(self.cohort)):
            return
        page.add("h2", "The groups at baseline")
        if baseline.variables:
            shown = self.mask.baseline(baseline)
            if shown.part is not None:
                page.table(shown.part.table())
            page.reasons(shown)
        if baseline.undescribed:
            page.note(remark_on(baseline.undescribed))
        if is_balanced(self.cohort):
            self._balance(means)

    def _balance(self, means: Estimate) -> None:
        page, mask, balance = self.page, self.mask, self.cohort.balance
        differences = mask.differences(balance)
        page.result(differences)
        page.figure(differences, "Standardised differences, before and after balancing")
        if not balance._counts_as(means):
            counts = mask.balanced_counts(balance)
            if counts.part is not None:
                page.table(groups_across("The balanced groups", counts.part))
            page.reasons(counts)
        scores = mask.scores(balance)
        if scores.part is not None:
            page.table(scores_table(scores.part))
        page.reasons(scores)
        overlap = mask.overlap(balance)
        page.figure(overlap, "The overlap of the propensity scores", kind="overlap")
        page.reasons(overlap)

    def follow_up(self, means: Estimate) -> None:
        page, plan, counts = self.page, self.plan, means._about.counts
        page.add("h2", "Follow-up")
        shown = self.mask.follow_up(counts, flow.deaths(self.data, raw_groups(self.data, plan.by)))
        page.table(flow.follow_up_table(self.data, counts, shown.part or []))
        page.reasons(shown)
        page.notes(_caveats_of_groups(self.data, plan.by))
        curve = kaplan_meier(self.cohort, by=plan.by, confidence_level=plan.confidence_level)
        survival = self.mask.survival(curve)
        page.figure(survival, f"Survival, {self._bands}", q=[])
        page.reasons(survival)

    def costs(self, means: Shown[Estimate]) -> None:
        page, plan = self.page, self.plan
        page.add("h2", "Means and quantiles")
        page.result(means)
        page.result(self.mask.quantiles(plan.run(quantile, self.cohort, plan.q)))
        curve = cost_survival(self.cohort, by=plan.by, confidence_level=plan.confidence_level)
        shares = self.mask.cost_survival(curve)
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
        shown = self.mask.cumulative(self.plan.run(cumulative_cost, self.cohort, at=times))
        self.page.add("h2", "Cumulative cost")
        in_table = shown
        if shown.part is not None:
            rows = [row for row in shown.part._rows if row.time in tabulated]
            in_table = shown._replace(part=replace(shown.part, _rows=rows))
        self.page.result(in_table)
        self.page.figure(shown, f"Mean cumulative cost, {self._bands}")

    def categories(self) -> None:
        means = self.plan.run(mean_cost, self.cohort, categories=True)
        what = "Mean cost in each category"
        shown = self.mask.categories(replace(means, _about=means._about.named(what)))
        self.page.add("h2", "Categories of cost")
        self.page.result(shown)
        self.page.figure(shown, what)

    def model(self) -> Regression | None:
        page, plan = self.page, self.plan
        if plan.fit is None:
            return None
        model = plan.fit(
            self.cohort,
            interval=plan.interval,
            confidence_level=plan.confidence_level,
            n_resamples=plan.n_resamples,
            rng=plan.rng,
        )
        self.mask.judge_model(model)
        page.add("h2", "The model")
        margins = self.mask.modelled_costs(plan.run(model.margins))
        page.result(margins)
        page.figure(margins, "Standardised mean cost")
        page.result(self.mask.modelled_costs(model))
        return model

    def add_all(self) -> None:
        page, cohort, plan, mask = self
        means = plan.run(mean_cost, cohort)
        costs = mask.costs(means)
        self.scope()
        self.subjects()
        self.baseline(means)
        self.follow_up(means)
        self.costs(costs)
        if self.data.costs.histories is not None:
            self.cumulative()
        if len(self.data.categories) > 1:
            self.categories()
        model = self.model()
        if plan.weighs_effect:
            add_cost_effectiveness(page, cohort, model, plan, mask, costs)
        page.add("h2", "Methods")
        paragraph = methods(self.data, mask.view(), plan, model, page.rules)
        page.add("p", paragraph)
        for reference in references(paragraph):
            page.add("p", reference, "reference")


def report(cohort: Cohort, plan: Plan, rules: Disclosure) -> str:
    page = Page(rules)
    page.add("h1", TITLE)
    if rules.active:
        page.note(rules.promise())
        with warning_only_of(page.noted):
            _Sections(page, cohort, plan, Masked(cohort, plan.by, plan.effect, rules)).add_all()
    else:
        _Sections(page, cohort, plan, Unmasked(cohort)).add_all()
    return page.html()
