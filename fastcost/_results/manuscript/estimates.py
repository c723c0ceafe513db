"""Results laid out with the groups across, under a caption and over a footnote on the method."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Floats
from ..about import About
from ..disclosure.rule import HIDDEN
from ..format import capitalised, percent, split
from ..rows import Count, Points, Row, UnitNames, with_unit
from . import figures
from .figures import LEAST_DIGITS, Figure, group_name, places_for, stated, versus, with_limits
from .table import Line, Table

_WEIGHTED = "inverse-probability weights for censoring"
KAPLAN_MEIER = "kaplan-meier"
_METHODS = {
    "zt": f"the Zhao–Tian estimator (ZT), with cost histories and {_WEIGHTED}",
    "bt": f"the Bang–Tsiatis estimator (BT), with complete subjects' totals and {_WEIGHTED}",
    "ef": f"the efficient estimator (EF), with cost histories and {_WEIGHTED}",
    "sw": f"the simple weighted estimator (SW), with complete subjects' totals and {_WEIGHTED}",
    "rrimp": "improved redistribution to the right (RRimp), with cost histories",
    "weighted": _WEIGHTED,
    "observed": "observed cost over observed time, with no correction for censoring",
    "standardised": f"a regression's predictions, averaged over subjects, with {_WEIGHTED}",
    "hazards": "proportional hazards that are exact under ties (Prentice and Gloeckler)",
    "naive-km": "Kaplan–Meier on costs, which is biased under censoring",
    "naive-complete": "the complete subjects alone, which is biased under censoring",
    "naive-all": "all costs as observed, which is biased under censoring",
    KAPLAN_MEIER: "the Kaplan–Meier estimator",
}

_QUARTILES = {0.25: "Lower quartile", 0.5: "Median", 0.75: "Upper quartile"}
_PARTS = {"any": "Any cost (odds ratios)", "size": "Size of the cost (cost ratios)"}
#: A ratio is read against 1, so it has these decimals whatever its size.
_RATIO_PLACES = 2
#: And these of its logarithm give it to a part in a thousand.
_LOG_PLACES = 3
#: Five years by month are given in full. A longer series is cut to at most so many times.
_MOST_TIMES, _THINNED_TIMES = 61, 20
#: Every so many steps. These keep round times round, and the last suffices for the most times.
_STRIDES = (5, 10, 20, 50, 100, 200, 500, 1000, 2000)
#: Round points cut the range into at most this many steps, each one of these times a power of ten.
_STEPS, _ROUND = 10, (1, 2, 2.5, 5, 10)
#: Round costs go as far as this quantile, since the dearest few would leave no line for the rest.
_LAST_QUANTILE = 0.95
#: Of the points that were asked for. More than this are for a program to read.
_MOST_ASKED = 200
#: A share is given as a percentage, with this many decimals.
_SHARE_PLACES = 1


def group_headings(about: About, groups: Sequence[Any]) -> list[str]:
    sizes = {count.group: f" (n = {count.subjects:,})" for count in about.counts}
    return [group_name(group) + sizes.get(group, "") for group in groups]


def _counted(count: Count) -> str:
    whose = "" if count.group is None else f"{group_name(count.group)}, "
    figures = [
        (count.share_censored, "{:.1%} censored"),
        (count.effective_size, "effective size {:,.1f}"),
    ]
    known = [
        form.format(value) for value, form in figures if value is not None and not math.isnan(value)
    ]
    return f"{whose}{count.subjects:,}" + (f" ({', '.join(known)})" if known else "")


def subjects(about: About) -> str:
    return f"Subjects: {'; '.join(map(_counted, about.counts))}." if about.counts else ""


def framed(
    about: About, method: str, header: Line, lines: Sequence[Line], legend: str, span: int = 1
) -> Table:
    """`legend` says what the cells hold."""
    settings, phases = capitalised(about.settings), about.topic.phases
    if not about.discounted and method != KAPLAN_MEIER:
        settings += ", not discounted"
    sentences = [
        legend,
        f"Method: {_METHODS[method]}; {about.intervals}.",
        f"Lengths of the phases: {phases}." if phases else "",
        f"{settings}.",
        f"Weights: {about.design}." if about.design else "No sampling or propensity weights.",
        subjects(about),
    ]
    footnote, notes = " ".join(filter(None, sentences)), [note.text for note in about.notes]
    return Table(about.caption, header, lines, footnote, notes, span).without_empty_columns()


def limits_legend(about: About, *, pointwise: bool = False) -> str:
    kind = "pointwise confidence intervals" if pointwise else "confidence intervals"
    return f"In brackets, {percent(about.level)} {kind}."


def _figure(row: Row) -> Figure:
    return Figure(row.estimate, row.lower, row.upper)


def _cell(row: Row, places: int) -> str:
    if row.shape in (None, "bounded"):
        return with_limits(_figure(row), places, row.dominance)
    return f"{row.dominance or figures.rounded(row.estimate, places)} (unbounded; see note)"


def _ratio_places(own: Sequence[Figure]) -> int:
    return max(_RATIO_PLACES, places_for(own, LEAST_DIGITS))


def _quantile_name(q: float) -> str:
    return _QUARTILES.get(q, f"Quantile {q:.10g}")


def _heading(row: Row, units: UnitNames) -> str:
    return with_unit(capitalised(row.kind.noun), units.of(row))


class _Stub(NamedTuple):
    """The first column: its heading, and the name of the line on which each row stands."""

    heading: str
    name: Callable[[Row], str]
    #: Of the cells, where the lines' names do not give it.
    unit: str | None = None


def _stub(rows: Sequence[Row], units: UnitNames) -> _Stub:
    first, unit = rows[0], units.of(rows[0])
    if first.kind.per_period and first.time is not None:
        ends = sorted({row.time or 0 for row in rows})
        starts = dict(zip(ends, [0, *ends], strict=False))
        return _Stub(
            with_unit("Period", units.times),
            lambda row: f"{stated(starts[row.time or 0])} to {stated(row.time or 0)}",
            unit,
        )
    if first.time is not None:
        heading = with_unit("Time", units.times)
        return _Stub(heading, lambda row: stated(row.time or 0), unit)
    if first.phase is not None:
        return _Stub("Phase", lambda row: str(row.phase).capitalize(), units.amount)
    if any(row.category is not None for row in rows):
        return _Stub("Category", lambda row: row.category or "All categories", unit)
    if first.top is not None:
        return _Stub("Share of all cost", lambda row: f"Dearest {100 * (row.top or 0):.10g}%")
    if first.q is not None:
        return _Stub("", lambda row: with_unit(_quantile_name(row.q or 0), unit))
    return _Stub("", lambda row: _heading(row, units))


class _Layout:
    """A block holds all rows of one quantile, time, phase or category."""

    def __init__(self, rows: Sequence[Row], units: UnitNames) -> None:
        self.units, self.stub = units, _stub(rows, units)
        self.groups = list(split([r for r in rows if r.reference is None], lambda r: r.group))
        self.blocks = list(
            split(
                rows, lambda r: (r.q, r.top, r.time, r.phase, r.category, r.kind.of or r.estimand)
            ).values()
        )
        self._places = {
            scale: places_for(Figure(_figure(row).size) for row in own)
            for scale, own in split(rows, lambda row: row.kind.scale).items()
        }

    def cells(self, block: Sequence[Row], estimand: str) -> dict[Any, str]:
        """By group. All lines have the table's decimals, but one of small figures has more."""
        chosen = [row for row in block if row.estimand == estimand]
        kind = chosen[0].kind
        alike = [_figure(row) for row in block if row.kind.scale == kind.scale]
        if kind.contrast == "ratio":
            places = _ratio_places(alike)
        else:
            places = max(self._places[kind.scale], places_for(alike, LEAST_DIGITS))
        return {row.group: _cell(row, places) for row in chosen}

    def own_line(self, block: Sequence[Row]) -> Line:
        cells = self.cells(block, block[0].estimand)
        return Line(self.stub.name(block[0]), [cells.get(group, "") for group in self.groups])

    def beside(self, block: Sequence[Row]) -> Line:
        """With its one contrast, and the p-value, in two more columns."""
        line, cells = self.own_line(block), ["", ""]
        for row in block:
            if row.reference is not None:
                cells = [self.cells(block, row.estimand)[row.group], figures.p_value(row.p_value)]
        return line._replace(cells=[*line.cells, *cells])

    def below(self, block: Sequence[Row]) -> Iterator[Line]:
        """With a line for each kind of contrast, and one for its p-values."""
        yield self.own_line(block)
        contrasts = split([row for row in block if row.reference is not None], lambda r: r.estimand)
        for estimand, rows in sorted(contrasts.items()):
            cells = self.cells(block, estimand) | {rows[0].reference: "reference"}
            name = with_unit(str(rows[0].kind.contrast).title(), self.units.of(rows[0]))
            yield Line(name, [cells.get(group, "") for group in self.groups], indented=True)
            yield from _p_line(rows, self.groups)


def _p_line(rows: Sequence[Row], groups: Sequence[Any]) -> Iterator[Line]:
    """None, if no row has a p-value."""
    values = {row.group: figures.p_value(row.p_value) for row in rows}
    if any(values.values()):
        yield Line("p", [values.get(group, "") for group in groups], indented=True)


def of_groups(about: About, rows: Sequence[Row], units: UnitNames) -> Table:
    layout = _Layout(rows, units)
    headings = group_headings(about, layout.groups)
    contrasts = split([r for r in rows if r.reference is not None], lambda r: (r.estimand, r.group))
    if len(contrasts) == 1:
        [[contrast, *_]] = contrasts.values()
        pair = versus(contrast.group, contrast.reference)
        headings += [f"{str(contrast.kind.contrast).title()}, {pair}", "p"]
        lines = [layout.beside(block) for block in layout.blocks]
    else:
        lines = [line for block in layout.blocks for line in layout.below(block)]
    header = Line(layout.stub.heading, headings)
    legend = limits_legend(about, pointwise=rows[0].time is not None)
    return framed(about, str(rows[0].method), header, lines, legend).in_unit(layout.stub.unit)


def of_times(about: About, rows: Sequence[Row], units: UnitNames) -> Table:
    """A long running sum is thinned. Periods are not, since the rest would not add up."""
    times = list(split(rows, lambda row: row.time))
    if len(times) <= _MOST_TIMES or rows[0].kind.per_period:
        return of_groups(about, rows, units)
    stride = next(own for own in _STRIDES if len(times) <= own * _THINNED_TIMES)
    chosen = {*times[stride - 1 :: stride], times[-1]}
    table = of_groups(about, [row for row in rows if row.time in chosen], units)
    return table._replace(
        footnote=f"Shown are {len(chosen)} of {len(times):,} times. {table.footnote}"
    )


def _pairs(rows: Sequence[Row]) -> dict[Any, str]:
    """The heading of each group that is compared."""
    return {row.group: versus(group_name(row.group), row.reference) for row in rows}


def of_contrasts(about: About, rows: Sequence[Row], units: UnitNames) -> Table:
    """For an ICER, which has no figures of the groups themselves."""
    pairs, lines = _pairs(rows), []
    for own in split(rows, lambda row: row.estimand).values():
        places = places_for(map(_figure, own))
        cells = {row.group: _cell(row, places) for row in own}
        name = _heading(own[0], units)
        lines += [Line(name, [cells.get(group, "") for group in pairs]), *_p_line(own, [*pairs])]
    header = Line("", list(pairs.values()))
    return framed(about, str(rows[0].method), header, lines, limits_legend(about))


def of_prices(about: About, rows: Sequence[Row], units: UnitNames) -> Table:
    """For net benefit: a line for each willingness to pay."""
    pairs, places = _pairs(rows), places_for(map(_figure, rows))
    headings = []
    for pair in pairs.values():
        headings += [f"{_heading(rows[0], units)}, {pair}", "p", "Acceptability"]
    lines = []
    for price, own in split(rows, lambda row: row.wtp or 0).items():
        cells = []
        for row in {row.group: row for row in own}.values():  # A price may be given twice.
            cells += [_cell(row, places), figures.p_value(row.p_value)]
            cells.append(figures.chance(row.acceptability))
        lines.append(Line(stated(price), cells))
    header = Line(with_unit("Willingness to pay", units.price), headings)
    legend = f"{limits_legend(about)} Acceptability is the confidence that net benefit is positive."
    return framed(about, str(rows[0].method), header, lines, legend, span=3)


def _cost_ratio(row: Row) -> str:
    if row.ratio is None or row.ratio_lower is None or row.ratio_upper is None:
        return ""
    figure = Figure(row.ratio, row.ratio_lower, row.ratio_upper)
    places = places_for([figure]) if row.term == "Intercept" else _ratio_places([figure])
    return with_limits(figure, places)


def of_terms(about: About, rows: Sequence[Row], units: UnitNames) -> Table:
    """For a regression. Each term has a scale of its own, and so its own decimals."""
    logarithmic, legend = rows[0].ratio is not None, limits_legend(about)
    lines = []
    for (q, part), own in split(rows, lambda row: (row.q, row.part)).items():
        section = _quantile_name(q) if q else _PARTS.get(part or "")
        lines += [Line(section, [""] * 3)] if section else []
        for row in own:
            places = max(places_for([_figure(row)]), _LOG_PLACES if logarithmic else 0)
            cells = [_cell(row, places), _cost_ratio(row), figures.p_value(row.p_value)]
            lines.append(Line(figures.term_name(str(row.term)), cells, indented=bool(section)))
    if logarithmic and any(row.term == "Intercept" for row in rows):
        cost = with_unit("the quantile" if rows[0].q else "the mean cost", units.amount)
        cost = f"the odds, or {cost}," if rows[0].part else cost
        legend += f" In place of a ratio, the intercept has {cost} where all other terms are 0."
    unit, ratio = (
        "log scale" if logarithmic else units.amount,
        "Ratio" if rows[0].part else "Cost ratio",
    )
    header = Line("Term", [with_unit(capitalised(rows[0].kind.noun), unit), ratio, "p"])
    return framed(about, str(rows[0].method), header, lines, legend)


def of_hazards(about: About, rows: Sequence[Row]) -> Table:
    """For a model of dropout, with its groups across."""
    groups = list(split(rows, lambda row: row.group))
    headings = [own for heading in group_headings(about, groups) for own in (heading, "p")]
    lines = [
        Line(
            figures.term_name(str(term)),
            [cell for row in own for cell in (_cost_ratio(row), figures.p_value(row.p_value))],
        )
        for term, own in split(rows, lambda row: row.term).items()
    ]
    legend = f"Hazard ratios of dropout. {limits_legend(about)}"
    return framed(about, "hazards", Line("Term", headings), lines, legend)


def of_tests(about: About, rows: Sequence[Row], units: UnitNames) -> Table:
    """A line for each hypothesis, and a statistic and a p-value for each pair of groups."""

    def hypothesis(row: Row) -> str:
        if row.hypothesis is None:
            words = "the terms' coefficients are all 0"
            return capitalised(words) if row.q is None else f"{_quantile_name(row.q)}: {words}"
        name = f"{_quantile_name(row.q or 0)}: {row.kind.contrast}"
        return f"{with_unit(name, units.of(row))} = {stated(row.hypothesis)}"

    headings = []
    for group, pair in _pairs(rows).items():
        headings += ["χ²" if group is None else f"χ², {pair}", "df", "p"]
    lines = []
    for own in split(rows, lambda row: row.q).values():
        cells = []
        for row in {row.group: row for row in own}.values():
            cells += [figures.rounded(row.statistic or 0, 2), str(row.df or 1)]
            cells.append(figures.p_value(row.p_value))
        lines.append(Line(hypothesis(own[0]), cells))
    return framed(about, str(about.topic.method), Line("Hypothesis", headings), lines, "", span=3)


def _round_points(low: float, high: float) -> Floats:
    """Above `low` and up to `high`."""
    if high <= low:
        return np.array([high])
    least = (high - low) / _STEPS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in _ROUND if power * factor >= least * (1 - 1e-9))
    multiples = range(math.floor(low / step) + 1, math.floor(high / step + 1e-9) + 1)
    return np.array([float(f"{k * step:.12g}") for k in multiples])  # So that 3 × 0.1 is 0.3.


def _share(curve: Points, at: float, asked: bool = False) -> str:
    """That of the last point at or before `at`; or, if it was `asked` for, of that very point."""
    j = int(np.searchsorted(curve.x, at, side="right")) - 1
    if asked and curve.x[j] != at:
        return HIDDEN
    if j < 0:
        return with_limits(Figure(100.0), _SHARE_PLACES)
    figure = Figure(*(100 * float(own[j]) for own in (curve.survival, curve.lower, curve.upper)))
    return with_limits(figure, _SHARE_PLACES)


def _alive(curve: Points, time: float, asked: bool) -> list[str]:
    """The share, and the number at risk."""
    if asked:
        return [_share(curve, time, asked), ""]
    j = int(np.searchsorted(curve.x, time))
    if j == curve.x.size and curve.survival[-1] > 0:
        return ["not followed", "0"]
    if curve.at_risk is None:
        return [_share(curve, time), ""]
    return [_share(curve, time), f"{curve.at_risk[j] if j < curve.x.size else 0:,}"]


def over_time(
    about: About, curves: Sequence[Points], heading: str, share: str, *, asked: bool
) -> Table:
    last = max(float(curve.x[-1]) for curve in curves)
    points = _round_points(0, last)
    times = [*points[points < last * (1 - 1e-9)].tolist(), last]
    if asked:
        times = np.unique(np.concatenate([curve.x for curve in curves])).tolist()
    names = group_headings(about, [curve.group for curve in curves])
    header = Line(heading, [text for name in names for text in (name, "At risk")])
    lines = [
        Line(stated(time), [cell for curve in curves for cell in _alive(curve, time, asked)])
        for time in times
    ]
    legend = f"{share}. {limits_legend(about, pointwise=True)}"
    return framed(about, KAPLAN_MEIER, header, lines, legend, span=2).in_unit("%")


def over_cost(about: About, curves: Sequence[Points], heading: str, low: float | None) -> Table:
    """At round costs above `low` or, without that, at the curves' own points."""
    remarks, asked = [], low is None
    if low is None:
        curves = [curve.take(np.argsort(curve.x)) for curve in curves]
        costs = np.unique(np.concatenate([curve.x for curve in curves]))
        if costs.size > _MOST_ASKED:
            remarks.append(f"Shown are {_MOST_ASKED} of {costs.size:,} costs.")
            costs = costs[np.linspace(0, costs.size - 1, _MOST_ASKED).round().astype(int)]
    else:
        high = max(curve.quantile(_LAST_QUANTILE) or float(curve.x[-1]) for curve in curves)
        costs = _round_points(low, high)
        remarks.append("Each is that of the curve's last point at or below the cost.")
    header = Line(heading, group_headings(about, [curve.group for curve in curves]))
    lines = [
        Line(stated(cost), [_share(own, cost, asked) for own in curves]) for cost in costs.tolist()
    ]
    limits = limits_legend(about, pointwise=True)
    legend = " ".join(["Share with a higher cost.", *remarks, limits])
    return framed(about, str(about.topic.method), header, lines, legend).in_unit("%")
