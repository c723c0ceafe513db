"""The command that simulates data, and how it writes them."""

import inspect
import io
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click

import fastcost as fc

from .._errors import DataError
from .declaring import Flag, OutputFlag, Positional, as_typed
from .endings import ending_of, promises_a_format
from .files import Outputs
from .running import Run, running

if TYPE_CHECKING:
    import pandas as pd

    from ..simulate import Simulation

_DESIGNS = ("registry", "zhao2012", "bang-zhao2012", "chen2012", "chen2012-curves", "lin2000")
_TABLE_ENDINGS = ("csv", "parquet")


@dataclass(frozen=True)
class _SimulatorFlags:
    """The designs' keywords. Each is None unless given, so that a design keeps its own default."""

    n: Annotated[int | None, Flag("Subjects; per group in zhao2012 and chen2012.", type=int)]
    survival: Annotated[
        str | None,
        Flag("The papers' designs: the distribution of death.", "uniform", "exponential"),
    ]
    censoring: Annotated[str | None, Flag("The papers' designs: how much.", "light", "heavy")]
    scenario: Annotated[int | None, Flag("bang-zhao2012: 1 or 2.", type=int)]
    costs: Annotated[str | None, Flag("chen2012: their distribution.", "lognormal", "uniform")]
    claims: Annotated[float | None, Flag("registry: claims per subject.", type=float)]
    spans: Annotated[
        float | None, Flag("registry: the share of claims that span days.", type=float)
    ]
    cost_ratio: Annotated[
        float | None, Flag("registry: claims in group 1 against group 0.", type=float)
    ]
    life_ratio: Annotated[float | None, Flag("registry: length of life, likewise.", type=float)]
    confounded: Annotated[
        bool | None,
        Flag("registry: age and stage sway who is treated.", is_flag=True, default=None),
    ]
    categories: Annotated[
        bool | None, Flag("registry: a category for each claim.", is_flag=True, default=None)
    ]
    dates: Annotated[
        bool | None, Flag("registry: calendar dates and text ids.", is_flag=True, default=None)
    ]


@click.command()
@running
def simulate(
    run: Run,
    design: Annotated[str, Positional(type=click.Choice(_DESIGNS))],
    options: _SimulatorFlags,
    seed: Annotated[int | None, Flag("Reproduces the data.", type=click.IntRange(0))],
    output: Annotated[
        str | None,
        OutputFlag(
            "A .csv or .parquet file for one long table, or a folder for subjects.csv, "
            "records.csv and truth.csv.",
            metavar="PATH",
        ),
    ],
) -> None:
    """Simulated data, from a paper's design or like a registry's."""
    simulator = getattr(fc.simulate, design.replace("-", "_"))
    given = {name: value for name, value in asdict(options).items() if value is not None}
    for name in given:
        if name not in inspect.signature(simulator).parameters:
            raise DataError(f"The design {design} has no {as_typed(name)}. Leave it out.")
    if output is not None:
        _check_ending(Path(output).expanduser())
    data = simulator(**given, rng=seed)
    with Outputs() as outputs:
        if output is None or ending_of(output) in _TABLE_ENDINGS:
            _write_table(data, outputs, output)
        else:
            _write_folder(data, outputs, Path(output).expanduser())
    run.say(f"{data!r}. Analyse it with {_advice(data)}.")
    if options.confounded:
        run.say(_true_effect(data))


def _true_effect(data: "Simulation") -> str:
    """What an adjusted analysis of all subjects should find, without discounting."""
    from .._data.settings import DAYS

    mean = data.truth.mean()
    cost = mean["cost_1"] - mean["cost_0"]
    years = (mean["time_1"] - mean["time_0"]) / DAYS["year"]
    return (
        f"The truth: by day {data.horizon}, treatment changes mean cost by {cost:+,.0f} "
        f"and life by {years:+.3f} years."
    )


def _advice(data: "Simulation") -> str:
    """The flags that these data need, and none that would have no effect."""
    flags = f"--horizon {data.horizon}"
    if "entry" in data.subjects:
        flags += " --entry entry --death death --end end"
    else:
        flags += f" --unit {data.unit}"
        if data.inclusive and "stop" in data.records:
            flags += " --inclusive"
    if "category" in data.records:
        flags += " --category category"
    return flags


def _check_ending(target: Path) -> None:
    ending = ending_of(target)
    if promises_a_format(target) and ending not in _TABLE_ENDINGS and not target.is_dir():
        raise DataError(
            f"--output cannot write a .{ending} file. End its name in .csv or .parquet, or name a "
            "folder."
        )


def _write_table(data: "Simulation", outputs: Outputs, target: str | None) -> None:
    table = _long_table(data)
    with outputs.open(target) as file:
        if target is not None and ending_of(target) == "parquet":
            _write_parquet(table, file)
        else:
            table.to_csv(file, index=False)


def _write_parquet(table: "pd.DataFrame", file: io.BufferedIOBase) -> None:
    """Not through pandas, which opens the file's name afresh, and removes it on failure."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.Table.from_pandas(table, preserve_index=False), file)


def _write_folder(data: "Simulation", outputs: Outputs, folder: Path) -> None:
    outputs.make_folder(folder)
    truth = data.subjects[["id"]].join(data.truth)
    tables = {"subjects": data.subjects, "records": data.records, "truth": truth}
    for name, table in tables.items():
        with outputs.open(folder / f"{name}.csv") as file:
            table.to_csv(file, index=False)


def _long_table(data: "Simulation") -> "pd.DataFrame":
    """The records, with follow-up repeated on each."""
    if "entry" in data.subjects:
        raise DataError("Claims with dates need a subjects file too. Give a folder as --output.")
    # A subject without records gets one of no cost, so that it stays in the table.
    table = data.subjects.merge(data.records, how="left")
    if "category" in table:
        table["category"] = table["category"].fillna("outpatient")  # Every row needs one.
    return table.fillna(dict.fromkeys(("start", "stop", "cost"), 0))
