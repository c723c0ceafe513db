"""The command that simulates data, and how it writes them."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import click

import fastcost as fc

from .._errors import DataError
from .._messages import own
from .._options import SIMULATE, SIMULATED_OUTPUT
from .declaring import as_typed
from .files import Outputs, ending_of, promises_a_format
from .running import Run, command

if TYPE_CHECKING:
    import pandas as pd

    from ..simulate import Simulation

_DESIGNS = ("registry", "zhao2012", "bang-zhao2012", "chen2012", "chen2012-curves", "lin2000")
_TABLE_ENDINGS = ("csv", "parquet")


@command(
    SIMULATE + SIMULATED_OUTPUT,
    "zhao2012 --n 150 --survival exponential --seed 3 --output trial.csv",
    "registry --n 2000 --dates --confounded --seed 1 --output registry",
    heading="What to simulate",
    arguments=[click.Argument(["design"], type=click.Choice(_DESIGNS))],
)
def simulate(run: Run) -> None:
    """Simulated data, from a paper's design or like a registry's."""
    flags, output = run.flags, run.flags.output
    simulator = flags.design.replace("-", "_")
    for option in SIMULATE:
        if option.flag in flags.typed and simulator not in option.of.split():
            raise DataError(
                "The design {design} has no {flag}. Leave it out.",
                design=own(flags.design),
                flag=as_typed(option.flag),
            )
    if output is not None:
        _check_ending(Path(output).expanduser())
    data = getattr(fc.simulate, simulator)(**flags.keywords(simulator))
    with Outputs() as outputs:
        if output is None or ending_of(output) in _TABLE_ENDINGS:
            _write_table(data, outputs, output)
        else:
            _write_folder(data, outputs, Path(output).expanduser())
    run.say(f"{data!r}. Analyse it with {_advice(data)}.")
    if flags.confounded:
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
            "--output cannot write a .{ending} file. End its name in .csv or .parquet, or name a "
            "folder.",
            ending=own(ending),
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
