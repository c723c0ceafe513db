"""Tables for a manuscript, read back as a reader of Markdown or a browser would."""

import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from markdown_it import MarkdownIt

import fastcost as fc
from fastcost._results.manuscript.figures import (
    Figure,
    chance,
    p_value,
    places_for,
    term_name,
    with_limits,
)
from fastcost._results.manuscript.table import Line, Table, panels, written

from ..support import TRIAL, uncensored

pytestmark = pytest.mark.filterwarnings("ignore::fastcost.CostWarning")

LABELS = ["<script>a|b\\|c\\", "50% & $x_1$ *y* ≥ €5\nnext", "[z](u) `w` &amp; ~~v~~ <1@a.b>"]


class Read(HTMLParser):
    """The text of each cell and paragraph, and every tag."""

    def __init__(self, page):
        super().__init__()
        self.rows, self.paragraphs, self.tags, self._texts = [], [], set(), None
        self.feed(page)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td", "p", "caption"):
            self._texts = self.paragraphs if tag in ("p", "caption") else self.rows[-1]
            self._texts.append("")

    def handle_data(self, data):
        if self._texts is not None:
            self._texts[-1] += data.strip("\n\u2003")

    def line(self, name):
        return next(cells for first, *cells in self.rows if first == name)


def from_markdown(text):
    return Read(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text))


def read(result):
    return Read(result.table("html"))


def numbers(cell):
    return [float(n) for n in re.findall(r"-?[\d.]+", cell.replace(",", "").replace("−", "-"))]


@pytest.fixture(scope="module")
def study():
    data = fc.simulate.chen2012(90, rng=1)
    rng = np.random.default_rng(0)
    subjects = data.subjects.assign(age=rng.normal(65, 8, 180), arm=rng.choice(LABELS, 180))
    records = data.records.assign(kind=rng.choice([LABELS[0], "drugs"], len(data.records)))
    settings = {"horizon": 5, "unit": "year", "discount": 0.03}
    costs = fc.Cohort.from_records(records, subjects, category="kind", amount_unit="£", **settings)
    records["cost"] = rng.random(len(records))
    return costs, fc.Cohort.from_records(records, subjects, amount_unit="QALYs", **settings)


RESULTS = {
    "quantile": lambda c, _: fc.quantile(c, [0.1, 0.5], by="arm"),
    "test": lambda c, _: fc.quantile(c, by="arm").test(difference=100),
    "categories": lambda c, _: fc.mean_cost(c, by="arm", categories=True),
    "effect": lambda c, e: fc.mean_effect(c, by="arm", effect=e),
    "acer": lambda c, e: fc.acer(c, by="arm", effect=e),
    "icer": lambda c, e: fc.icer(c, by="arm", effect=e),
    "frontier": lambda c, _: fc.icer(c, by="arm").frontier(),
    "benefit": lambda c, _: fc.net_benefit(c, [0, 1e4, 1e4], by="arm"),
    "best": lambda c, _: fc.net_benefit(c, [0, 1e4], by="arm").best(),
    "kaplan-meier": lambda c, _: fc.kaplan_meier(c, by="arm"),
    "curve": lambda c, _: fc.cost_survival(c, by="arm", monotone=True),
    "cumulative": lambda c, _: fc.cumulative_cost(c, by="arm"),
    "periods": lambda c, _: fc.cumulative_cost(c, by="arm", at=1, per_period=True),
    "phases": lambda c, _: fc.phase_costs(c, by="arm"),
    "regression": lambda c, _: fc.regress(c, "arm + age"),
    "wald": lambda c, _: fc.regress(c, "arm + age").wald_test("arm"),
    "margins": lambda c, _: fc.regress(c, "arm + age").margins("arm"),
}
OUR_TAGS = {"table", "caption", "thead", "tbody", "tr", "th", "td", "p", "small", "strong"}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_the_same_text_in_each_format_with_its_notes_and_unit(name, study):
    result = RESULTS[name](*study)
    page, markdown = read(result), from_markdown(result.table())
    assert (page.rows, page.paragraphs) == (markdown.rows, markdown.paragraphs)
    assert page.tags | markdown.tags <= OUR_TAGS
    assert len({len(row) for row in page.rows}) == 1
    assert not any("nan" in cell or "None" in cell for row in page.rows for cell in row)

    caption, footnote, *notes = page.paragraphs
    assert notes == [f"Note: {note}".replace("\n", "\\n") for note in result.notes]
    assert "Method: " in footnote and "Horizon 5 years" in footnote
    assert "No sampling or propensity weights" in footnote
    if name != "kaplan-meier":
        assert "discounted at 3% a year" in footnote
    if name not in ("kaplan-meier", "wald", "effect"):
        assert "£" in caption + str(page.rows)
        assert "£" in result._grid().text()
    if name != "wald":
        assert LABELS[0] in str.join(" ", (cell for row in page.rows for cell in row))

    latex = result.table("latex")
    assert set(latex) - set(map(chr, range(128))) <= set("–²")
    assert "<" not in latex and not re.search(r"(?<!\\)[%$_#]", latex.split("\n", 1)[1])


def test_groups_go_across_and_contrasts_stand_below_or_beside():
    cohort = fc.Cohort.from_records(TRIAL, horizon=10, amount_unit="$")
    assert read(fc.quantile(cohort, by="group")).rows == [
        ["", "Group 0 (n = 150)", "Group 1 (n = 150)"],
        ["Median ($)", "16,775 (15,760 to 19,193)", "28,999 (27,626 to 30,273)"],
        ["Difference ($)", "reference", "12,224 (8,818 to 14,099)"],
        ["p", "", "<0.001"],
        ["Ratio", "reference", "1.73 (1.46 to 1.88)"],
        ["p", "", "<0.001"],
    ]
    means = fc.mean_cost(cohort, by="group", reference=1)
    found = read(means)
    assert found.rows[0][3:] == ["Difference, 0 vs 1", "p"]
    expected = means.to_frame()[["estimate", "lower", "upper"]].round().to_numpy().tolist()
    assert list(map(numbers, found.line("Mean cost ($)")[:3])) == expected
    assert "not discounted" in found.paragraphs[1]


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        ((16775.14, 15759.91, 19193.21), "16,775 (15,760 to 19,193)"),
        ((16.77514, 15.75991, 19.19321), "16.8 (15.8 to 19.2)"),
        ((0.016775, 0.01576, 0.019193), "0.0168 (0.0158 to 0.0192)"),
        ((-0.2, -500.2, 499.8), "0 (−500 to 500)"),
        ((1000.22, 1000.2, 1000.24), "1,000.22 (1,000.20 to 1,000.24)"),
        ((1000, 1000 - 1e-10, 1000 + 1e-10), "1,000 (1,000 to 1,000)"),
        ((2.5, 1, math.inf), "2.50 (1.00 to ∞)"),
        ((2e-12, 1e-12, 3e-12), "2e−12 (1e−12 to 3e−12)"),
        ((0, 0, 0), "0 (0 to 0)"),
        ((120,), "120"),
        ((math.nan,), "undefined"),
    ],
)
def test_rounding_suits_the_size(figure, text):
    assert with_limits(Figure(*figure), places_for([Figure(*figure)])) == text


def test_no_chance_is_rounded_to_certainty():
    assert [p_value(p) for p in (0.0004, 0.0499, math.nan)] == ["<0.001", "0.050", ""]
    assert [chance(p) for p in (0.0004, 0.5, 0.9996)] == ["<0.001", "0.500", ">0.999"]


def test_ratios_are_in_cost_per_effect(study):
    costs, qalys = study
    names = [row[0] for row in read(fc.icer(costs, by="group", effect=qalys)).rows]
    assert {"Difference in mean effect (QALYs)", "ICER (£ per QALY)"} < set(names)
    assert "acer (£ per month)" in repr(fc.acer(costs, per="month"))
    assert "wtp (£ per year)" in fc.net_benefit(costs, 1, by="group")._repr_html_()
    assert read(fc.mean_effect(costs, effect=qalys)).rows[1][0] == "Mean effect (QALYs)"


def test_a_set_that_is_no_interval_is_not_shown_as_one(study):
    result = fc.icer(study[0], by="arm")
    assert set(result.to_frame()["shape"].dropna()) <= {"two rays", "whole line"}
    assert all("(unbounded; see note)" in cell for cell in read(result).line("ICER (£ per year)"))


def test_a_log_link_has_ratios_and_no_unit_on_its_coefficients(study):
    model = fc.regress(study[0], "group", link="log")
    found, own = read(model), model.to_frame().iloc[1]
    assert found.rows[0] == ["Term", "Coefficient (log scale)", "Cost ratio", "p"]
    expected = own[["ratio", "ratio_lower", "ratio_upper"]].tolist()
    assert numbers(found.line("group")[1]) == pytest.approx(expected, abs=0.005)
    assert "£" not in model._grid().text()


def test_curves_are_read_at_round_points_or_at_those_asked_for():
    time, died, group = [1, 2, 3, 4, 1, 2], [1, 0, 1, 0, 1, 0], [*"aaaabb"]
    cohort = fc.Cohort.from_totals(time, died, [1] * 6, horizon=4, covariates={"g": group})
    found = read(fc.kaplan_meier(cohort, by="g"))
    assert found.line("0.5") == ["100.0", "4", "100.0", "2"]
    assert found.line("2.5") == ["75.0 (32.6 to 100.0)", "2", "not followed", "0"]
    assert found.line("3")[0].startswith("37.5 ")

    found = read(fc.cost_survival(uncensored(np.arange(1.0, 11)), at=[7.5, 2]))
    assert [(row[0], numbers(row[1])[0]) for row in found.rows[1:]] == [("2", 80), ("7.5", 30)]


def test_a_long_series_says_that_it_is_thinned_and_periods_are_all_there(study):
    found = read(fc.cumulative_cost(study[0], at=0.05))
    assert [row[0] for row in found.rows[1:]] == [f"{k / 4:g}" for k in range(1, 21)]
    assert "Shown are 20 of 100 times" in found.paragraphs[1]
    found = read(fc.cumulative_cost(study[0], at=0.05, per_period=True))
    assert (len(found.rows), found.rows[2][0]) == (101, "0.05 to 0.1")


def test_a_biased_method_says_so_in_the_caption_and_in_its_tests(study):
    assert "BIASED" in read(fc.mean_cost(study[0], method="naive-all")).paragraphs[0]
    model = fc.regress(study[0], "age", method="naive-complete")
    assert "which is biased" in read(model.wald_test("age")).paragraphs[1]


def test_the_balance_and_the_weights(study):
    cohort = study[0].balanced("arm", "age + group")
    found, frame = from_markdown(cohort.balance.table()), cohort.balance.to_frame()
    own = frame[frame["term"] == "age"]
    assert [numbers(cell)[0] for cell in found.line("age")] == pytest.approx(
        own[["before", "after"]].to_numpy().ravel(), abs=0.0005
    )
    for footnote in (found.paragraphs[1], read(fc.mean_cost(cohort, by="arm")).paragraphs[1]):
        assert "Weights: arm balanced" in footnote and "effective size" in footnote


def test_the_audit(study):
    audit = study[0].where("age < 70").audit
    found = from_markdown(audit.table())
    assert found.rows == read(audit).rows
    assert found.rows[0] == ["", "Rows", "Amount (£)"]
    assert found.line("in") == [f"{audit.rows_in:,}", f"{audit.amount_in:,.2f}"]
    assert found.line("left out: step 1, where age < 70")
    assert "amount (£)" in repr(audit)


@pytest.mark.parametrize("name", RESULTS)
def test_a_view_is_named_in_every_caption_and_title(name, study):
    costs, qalys = study
    result = RESULTS[name](
        costs.where("age < 80 or age > 90").where("age > 40").only("drugs"), qalys
    )
    for text in (read(result).paragraphs[0], repr(result).splitlines()[0]):
        assert "where (age < 80 or age > 90) and (age > 40)" in text
        assert ("only the costs of drugs" in text) == (name not in ("effect", "kaplan-meier"))


def test_strata_of_censoring_do_not_read_as_groups_and_phases_have_their_unit(study):
    caption = read(fc.regress(study[0], "age", censoring_strata="group")).paragraphs[0]
    assert caption.endswith("Kaplan–Meier weights within each level of group")
    footnote = read(fc.phase_costs(study[0], terminal=0.5)).paragraphs[1]
    assert "initial 1 year, terminal 0.5 years." in footnote


def test_the_balance_names_its_view(study):
    balance = study[0].where("age > 40").balanced("group", "age").balance
    assert read(balance).paragraphs[0] == "Balance on age, where age > 40"


def test_semicolons_in_names_stay_in_their_clauses():
    cohort = fc.Cohort.from_totals(
        [1] * 4,
        [1] * 4,
        [1, 2, 3, 4],
        horizon=1,
        amount_unit="€; 2020",
        covariates={"a; b": [0, 1] * 2},
    )
    caption, footnote, *_ = read(fc.mean_cost(cohort, by="a; b")).paragraphs
    assert caption == "Mean cost, by a; b"
    assert "Horizon 1, amounts in €; 2020, not discounted." in footnote


def test_an_unknown_format_is_refused(study):
    for table in (study[0].audit.table, fc.mean_cost(study[0]).table):
        with pytest.raises(fc.DataError, match="'markdown', 'latex'"):
            table("word")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("50% & $x_1$ #{}", r"50\% \& \$x\_1\$ \#\{\}"),
        (
            r"\input{a}^^5c~",
            r"\textbackslash{}input\{a\}\textasciicircum{}\textasciicircum{}5c\textasciitilde{}",
        ),
        ("<|>", r"\textless{}\textbar{}\textgreater{}"),
        ("[*] --a", "{[}{*}{]} -{}-a"),
        ("£€ ≥−1", r"\pounds{}\texteuro{} \ensuremath{\geq}\ensuremath{-}1"),
        (
            "TNF-α λ Δ Αθήνα",
            r"TNF-\ensuremath{\alpha} \ensuremath{\lambda} \ensuremath{\Delta} Αθήνα",
        ),
    ],
)
def test_latex_prints_text_as_text(text, latex):
    result = fc.mean_cost(uncensored([1.0, 2, 3, 4], **{text: [0, 1] * 2}), by=text)
    assert f"\\caption{{Mean cost, by {latex}}}\n" in result.table("latex")


def test_latex_splits_what_is_too_wide_and_runs_on_what_is_too_long():
    def table(lines, columns):
        cells = [f"{k},000 (15,760 to 19,193)" for k in range(columns)]
        header = Line("", [f"g{k}" for k in range(columns)])
        return Table("Costs", header, [Line("Mean", cells)] * lines)

    def latex(lines, columns):
        return written(table(lines, columns), "latex")

    assert "{@{}lrr@{}}" in latex(1, 2)
    assert latex(1, 4).count(r"\begin{tabular}") == 1
    wide = latex(1, 7)
    assert wide.count(r"\begin{tabular}") == 2
    assert all(wide.count(f"{k},000") == 1 for k in range(7))
    assert [len(one.header.cells) for one in panels(table(1, 9)._replace(span=3))] == [3, 3, 3]
    long = latex(60, 2)
    assert r"\begin{longtable}" in long and r"\begin{table}" not in long


def test_what_is_missing_is_said_and_explained():
    found = read(fc.mean_cost(uncensored([5.0, 1, 3], arm=["one", "two", "two"]), by="arm"))
    assert found.rows[0][1:] == ["one (n = 1)", "two (n = 2)", "Difference, two vs one"]
    assert found.rows[1][1::2] == ["5.00", "−3.00"]
    assert any("One subject shows no spread" in note for note in found.paragraphs[2:])
    found = read(fc.quantile(uncensored([0.0] * 4 + [1] * 4, arm=[0] * 4 + [1] * 4), by="arm"))
    assert found.line("Ratio") == ["reference", "undefined"]
    assert any("is undefined" in note for note in found.paragraphs[2:])


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("age", "age"),
        ("C(stage)[T.II]:age", "stage: II × age"),
        ("arm[T.new: 5 mg]:C(`my stage`)[T.T.1]", "arm: new: 5 mg × my stage: T.1"),
        ("C(stage, contr.treatment(base='II'))[T.I]", "stage: I"),
        ("C(stage, contr.sum)[S.I]", None),
        ("C(age > 70)[T.True]", None),
        ("np.log(age):arm[T.b]", None),
        ("band[T.(60, 70]]", None),
        ("bs(age, df=3)[1]", None),
    ],
)
def test_a_term_is_named_in_words_only_where_they_are_sure(term, name):
    assert term_name(term) == (name or term)
