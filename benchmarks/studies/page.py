"""Writes docs/validation.md from results.csv, published.csv and the prose in validation.md.in."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from .designs import CELLS

HERE = Path(__file__).parent
RESULTS, PAGE = HERE / "results.csv", HERE.parents[1] / "docs" / "validation.md"


def compare(results):
    """Adds the published figure, and ours less it in Monte Carlo errors of that difference."""
    published = pd.read_csv(HERE / "published.csv", dtype={"published": str})
    table = results.merge(published, how="left")
    theirs = table["published"].astype(float)
    their_runs = table["study"].map({cell.study: cell.runs for cell in CELLS})
    pooled = (table["ours"] * table["runs"] + theirs * their_runs) / (table["runs"] + their_runs)
    per_run = np.where(
        table["statistic"] == "coverage", pooled * (1 - pooled), table["error"] ** 2 * table["runs"]
    )
    last_digit = 10.0 ** -table["published"].fillna("").str.partition(".")[2].str.len()
    variance = per_run * (1 / table["runs"] + 1 / their_runs) + last_digit**2 / 12
    return table.assign(
        errors=(table["ours"] - theirs) / np.sqrt(variance),
        ratio=table["ours"] / theirs.replace(0, np.nan),
    )


def figure(row):
    known = isinstance(row.published, str)
    decimals = (
        len(row.published.partition(".")[2])
        if known
        else 0
        if abs(row.ours) >= 100 or row.error >= 5
        else 3
    )
    error = (
        f"{row.error:.{decimals}f}"
        if round(row.error, decimals) or not row.error
        else f"{row.error:.1g}"
    )
    ours = f"{row.ours:.{decimals}f} ±{error}"
    return f"{f'**{ours}**' if abs(row.errors) > 3 else ours} ({row.published})" if known else ours


def markdown(header, lines):
    return "\n".join(
        "| " + " | ".join(line) + " |" for line in [header, ["---"] * len(header), *lines]
    )


def study_table(table):
    """The cell's numbers, such as n=100, lead the rows; its words head the columns."""
    lines, columns = {}, {}
    for row in table.itertuples():
        words = row.cell.split()
        column = " ".join(word for word in words if "=" not in word)
        key = (" ".join(word for word in words if "=" in word), row.row, row.statistic)
        lines.setdefault(key, {})[column], columns[column] = figure(row), None
    return markdown(
        ["", "", "", *columns],
        ([*key, *(cells.get(c, "") for c in columns)] for key, cells in lines.items()),
    )


def text():
    """Fills each ``{{kind: query}}`` of the prose. Every outlier must be listed by one of them."""
    table, listed = compare(pd.read_csv(RESULTS)), set()
    outliers = table[table["errors"].abs() > 3]

    def fill(found):
        kind, chosen = (
            found[1],
            (outliers if found[1] == "outliers" else table).query(found[2], engine="python"),
        )
        if kind == "table":
            return study_table(chosen)
        if kind == "outliers":
            listed.update(chosen.index)
            return (
                "; ".join(f"{r.cell}, {r.row}, {r.statistic}" for r in chosen.itertuples())
                or "none"
            )
        if kind == "count":
            return f"{len(chosen):,}"
        values = {
            "share": chosen["ours"],
            "theirs": chosen["published"].astype(float),
            "ratio": chosen["ratio"] - 1,
        }[kind]
        form = "+.1%" if kind == "ratio" else ".1%"
        return f"{values.min():{form}} to {values.max():{form}}"

    page = re.sub(
        r"\{\{(\w+): (.*?)\}\}", fill, (HERE / "validation.md.in").read_text(encoding="utf-8")
    )
    if unexplained := sorted(set(outliers.index) - listed):
        raise ValueError(
            f"Explain these in validation.md.in:\n{table.loc[unexplained].to_string()}"
        )
    return page


def write():
    PAGE.write_text(text(), encoding="utf-8")
