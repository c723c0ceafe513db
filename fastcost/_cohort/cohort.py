"""The Cohort: follow-up, costs and covariates, checked and indexed once."""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._data.data import CohortData, with_weight
from .._data.partition import By
from .._data.settings import Settings
from .._errors import DataError
from .._intake import wide
from .._intake.audit import Audit, audit_of
from .._intake.baseline import checked_length
from .._intake.claims import Sources, load_claims
from .._intake.dated import Calendar
from .._intake.long import LongLayout
from .._messages import LISTED_CHOICES, listing
from .._options import PATH, check_types
from .._runtime.progress import ProgressOption
from .._saved import cohorts as saved
from .._study.study import Study, blaming
from . import designs, views
from .balance import Balance, balance_of
from .conditions import Condition, callers_scope
from .weights import balanced, settled, weighted


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Subjects, their follow-up up to a horizon, and their costs. Immutable.

    Make one with `from_totals`, `from_records`, `from_intervals` or `from_claims`; or, if nobody is
    censored, with `from_costs`. Wherever they take a table, it may be a pandas, Polars or Arrow
    table, a path, or a `Source`. All that have times take:

    horizon : float or str
        Costs and effects count up to this time. Text such as ``"5y"`` needs a `unit`.
    unit : {"day", "week", "month", "year"}, optional
        The unit of all times.
    discount : float, optional
        A yearly rate, such as 0.03, for costs and effects. Needs a `unit`.
    ties : {"events-first", "hcost"}
        Who leaves first when deaths and censorings share a time. ``"hcost"`` reproduces the means
        of Stata's hcost and R's ccostr.
    tail : {"error", "complete"}
        What to do when a group's longest follow-up is censored before the horizon: refuse to
        estimate, or count those last subjects as complete.
    amount_unit : str, optional
        What amounts are in, such as ``"£"``, ``"$1000"`` or ``"QALYs"``. It is only a label.

    Examples
    --------
    >>> import fastcost as fc
    >>> cohort = fc.Cohort.from_totals([1, 2, 3], [1, 0, 1], [10, 5, 40], horizon=3)
    >>> len(cohort), cohort.horizon
    (3, 3.0)
    """

    __module__ = "fastcost"

    _data: CohortData

    def __post_init__(self) -> None:
        if not isinstance(self._data, CohortData):
            raise TypeError(
                "Make a Cohort with Cohort.from_totals, from_records, from_intervals or "
                "from_claims."
            )

    @classmethod
    def from_costs(
        cls,
        source: Any,
        *,
        cost: str | Sequence[str] = "cost",
        id: str | None = None,
        covariates: Sequence[str] | None = None,
        amount_unit: str | None = None,
    ) -> "Cohort":
        """One complete cost for each subject, with no times, as in a survey or a short trial.

        Nobody is censored, so there is no horizon. What needs times, such as survival as the
        effect, is refused.

        Parameters
        ----------
        source : table, path or Source
            A row per subject.
        cost : str or list of str
            The column of costs, or several to add up.
        id : str, optional
            A column of ids, by which the subjects are then sorted.
        covariates : list of str, optional
            The other columns to keep. By default, all.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.Cohort.from_costs({"cost": [0, 10, 50], "arm": ["a", "a", "b"]})
        >>> fc.mean_cost(cohort).to_frame()["estimate"].tolist()
        [20.0]
        """
        return cls(wide.load_costs(source, cost, id, covariates, amount_unit))

    @classmethod
    def from_totals(
        cls,
        time: ArrayLike,
        event: ArrayLike,
        cost: ArrayLike,
        *,
        horizon: float | str,
        covariates: Any = None,
        beyond_horizon: str = "error",
        event_value: Any = None,
        unit: str | None = None,
        discount: float | None = None,
        ties: str = "events-first",
        tail: str = "error",
        amount_unit: str | None = None,
    ) -> "Cohort":
        """One total cost per subject.

        Parameters
        ----------
        time, event, cost : array_like
            Follow-up, whether it ended in death, and the cost by then; matched by position.
        covariates : table or dict, optional
            A row per subject, in the same order.
        beyond_horizon : {"error", "keep", "prorate"}
            For follow-up past the horizon: refuse, take the total as already cut, or scale it.
        event_value : optional
            The value that marks a death, where `event` is not 0/1, True/False or yes/no.

        Examples
        --------
        The second subject is censored, so the third stands for two.

        >>> import fastcost as fc
        >>> cohort = fc.Cohort.from_totals([1, 2, 3], [1, 0, 1], [10, 5, 40], horizon=3)
        >>> fc.mean_cost(cohort).to_frame()[["method", "estimate"]].round()
          method  estimate
        0     bt      30.0
        """
        settings = Settings.checked(horizon, unit, discount, ties, tail, amount_unit)
        rows = wide.subject_rows(time, event, {"cost": cost}, covariates, event_value)
        return cls(wide.load_totals(rows, settings, beyond_horizon))

    @classmethod
    def from_records(
        cls,
        records: Any,
        subjects: Any = None,
        *,
        horizon: float | str,
        id: str | tuple[str, str] = "id",
        time: str = "time",
        event: str = "event",
        start: str = "start",
        stop: str | None = "stop",
        cost: str | Sequence[str] = "cost",
        category: str | None = None,
        inclusive: bool = False,
        observed_from: str | None = None,
        covariates: Sequence[str] | None = None,
        event_value: Any = None,
        unit: str | None = None,
        discount: float | None = None,
        ties: str = "events-first",
        tail: str = "error",
        amount_unit: str | None = None,
    ) -> "Cohort":
        """Cost records, each of which accrues evenly from its start to its stop.

        Parameters
        ----------
        records : table
            A row per record, in any order. Without a stop column, costs fall at the start.
        subjects : table, optional
            A row per subject. Without it, follow-up and covariates are repeated on each record.
        id, time, event, start, stop, cost : str
            Column names. `id` may be a pair: the records' name and the subjects'. Several `cost`
            columns are added up.
        category : str, optional
            A column with each record's category of cost. There may be 64.
        inclusive : bool
            Whether both end days of a record count, as in Stata's hcost.
        observed_from : str, optional
            For late entry, a column with the time after which each subject's costs and death are
            seen. It is 0 for those who are observed from the start.
        covariates : list of str, optional
            The further columns to read; by default, all.
        event_value : optional
            The value that marks a death, where `event` is not 0/1, True/False or yes/no.

        Examples
        --------
        Half of the last record lies past the horizon.

        >>> import fastcost as fc
        >>> records = {"id": [1, 2], "start": [0, 2], "stop": [1, 4], "cost": [100, 80]}
        >>> subjects = {"id": [1, 2], "time": [1.5, 4], "event": [1, 0]}
        >>> cohort = fc.Cohort.from_records(records, subjects, horizon=3)
        >>> cohort.subjects["total_cost"].tolist()
        [100.0, 40.0]
        """
        settings = Settings.checked(horizon, unit, discount, ties, tail, amount_unit)
        layout = LongLayout(
            records=records,
            subjects=subjects,
            settings=settings,
            ids=id if isinstance(id, list | tuple) else [id],
            time=time,
            event=event,
            start=start,
            stop=stop,
            cost=cost,
            category=category,
            inclusive=inclusive,
            observed_from=observed_from,
            event_value=event_value,
            covariates=covariates,
        )
        return cls(designs.tested(layout.load()))

    @classmethod
    def from_intervals(
        cls,
        time: ArrayLike,
        event: ArrayLike,
        costs: Any,
        breaks: ArrayLike,
        *,
        horizon: float | str,
        accrual: str = "even",
        covariates: Any = None,
        event_value: Any = None,
        unit: str | None = None,
        discount: float | None = None,
        ties: str = "events-first",
        tail: str = "error",
        amount_unit: str | None = None,
    ) -> "Cohort":
        """A cost per subject and interval.

        Parameters
        ----------
        time, event, covariates, event_value
            As in `from_totals`.
        costs : matrix or table
            A row per subject and a column per interval. Cells after follow-up may be 0 or empty.
        breaks : array_like
            The ends of the intervals, from 0: one more than there are columns.
        accrual : {"even", "end"}
            "even" spreads a cell over the part of its interval that was followed, which biases ZT
            and EF if spending is uneven within intervals. "end" pays it when the interval ends, or
            at death, and leaves out the cell in which a subject was censored.

        Examples
        --------
        >>> import fastcost as fc
        >>> yearly = [[10, 6, 0], [10, 20, 30]]
        >>> cohort = fc.Cohort.from_intervals([1.5, 3], [1, 0], yearly, [0, 1, 2, 3], horizon=3)
        >>> cohort.subjects["total_cost"].tolist()
        [16.0, 60.0]
        """
        settings = Settings.checked(horizon, unit, discount, ties, tail, amount_unit)
        rows = wide.subject_rows(time, event, wide.matrix_columns(costs), covariates, event_value)
        return cls(designs.tested(wide.load_intervals(rows, settings, breaks, accrual)))

    @classmethod
    def from_claims(
        cls,
        claims: Sources,
        subjects: Any,
        *,
        horizon: float | str,
        id: str,
        entry: Any,
        death: str | None = None,
        end: Any,
        observed_from: Any = None,
        baseline: float | str | None = None,
        death_grace: int = 0,
        invalid: str = "error",
        after_death: str = "exclude",
        price_index: Mapping[int, float] | pd.Series | None = None,
        price_year: int | None = None,
        covariates: Sequence[str] | None = None,
        progress: ProgressOption = None,
        unit: str = "day",
        discount: float | None = None,
        ties: str = "events-first",
        tail: str = "error",
        amount_unit: str | None = None,
    ) -> "Cohort":
        """Claims with calendar dates, streamed in batches. The date of entry is day 1.

        A claim accrues evenly over its days, both ends included. What falls before entry, after
        follow-up or past the horizon is left out, and shown in the audit.

        Parameters
        ----------
        claims : Claims, list of Claims, or dict of either
            The keys of a dict are categories of cost, except for Claims with a `category` column.
        subjects : table
            A row per subject.
        id : str
            Its column of ids.
        entry : str or date
            Its column of dates of entry, or one date for all.
        death : str, optional
            Its column of dates of death, which is empty for the living. Without it, nobody dies.
        end : date, str, Coverage or list of them
            The last date of the data, a column with each subject's last date, or spans of
            enrolment. Follow-up ends at the earliest of these and death.
        observed_from : str or date, optional
            For late entry, a column with the first day on which each subject's costs and death are
            seen, or one date for all.
        baseline : float or str, optional
            A length of time before entry. What accrued then, not discounted, becomes the subject
            columns ``baseline_cost`` and ``baseline_cost_<category>``. Whoever is not covered
            throughout is `invalid`.
        death_grace : int
            A death at most this many days after a column's or a Coverage's end counts as a death,
            with follow-up to it.
        invalid : {"error", "drop"}
            For subjects who have no date of entry, die or end before it, or are not covered then.
            The audit counts those dropped, and their claims.
        after_death : {"exclude", "include"}
            "include" counts what is dated after death on the day of death.
        price_index : mapping of year to float, optional
            Brings each claim, by the year of its first counted day, to the money of `price_year`.
        price_year : int, optional
            By default, the index's last year.
        covariates : list of str, optional
            The further columns of `subjects` to read; by default, all.
        progress : bool or callable, optional
            Called as ``progress(rows, total)``, where the total is None if it is not known.

        Examples
        --------
        The first claim is from before entry.

        >>> import fastcost as fc
        >>> people = {"id": [1], "diagnosed": ["2018-03-01"], "died": ["2019-06-01"]}
        >>> paid = {"id": [1, 1], "day": ["2018-01-10", "2018-05-02"], "paid": [70, 900]}
        >>> cohort = fc.Cohort.from_claims(
        ...     fc.Claims(paid, start="day", cost="paid"), people,
        ...     id="id", entry="diagnosed", death="died", end="2019-12-31", horizon="2y",
        ... )
        >>> cohort.subjects["total_cost"].tolist()
        [900.0]
        """
        settings = Settings.checked(
            horizon, "day" if unit is None else unit, discount, ties, tail, amount_unit
        )
        if baseline is not None:
            settings = replace(settings, baseline=checked_length(baseline))
        calendar = Calendar(
            id=id,
            entry=entry,
            death=death,
            end=end,
            observed_from=observed_from,
            death_grace=death_grace,
            invalid=invalid,
            after_death=after_death,
            covariates=covariates,
        )
        data = load_claims(claims, subjects, calendar, settings, price_index, price_year, progress)
        return cls(designs.tested(data))

    @classmethod
    def from_study(cls, path: str | os.PathLike[str]) -> "Cohort":
        """Claims as a study file describes them.

        The file is TOML, and its keys are the keywords of `from_claims`, `Claims`, `Coverage` and
        `Source`. Paths in it start from its folder. A query under ``sql`` runs in DuckDB and is
        code: read a file from someone else before you run it.

        Examples
        --------
        >>> from pathlib import Path
        >>> import fastcost as fc
        >>> _ = Path("people.csv").write_text("id,entry\\n1,2018-03-01\\n")
        >>> _ = Path("drugs.csv").write_text("id,day,paid\\n1,2018-05-02,900\\n")
        >>> _ = Path("study.toml").write_text('''
        ... horizon = "1y"
        ... subjects = {source = "people.csv", id = "id", entry = "entry", end = 2019-12-31}
        ... claims.drugs = {source = "drugs.csv", start = "day", cost = "paid"}
        ... ''')
        >>> cohort = fc.Cohort.from_study("study.toml")
        >>> cohort.subjects["total_cost"].tolist()
        [900.0]
        """
        return of_study(Study.read(_checked_path(path)), cls.from_claims)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Cohort":
        """A Cohort from `save`, which gives the same results to the bit.

        Nothing in the file is evaluated. One that is cut, damaged or of a newer format is refused.

        Examples
        --------
        >>> import fastcost as fc
        >>> fc.simulate.zhao2012(rng=1).cohort().save("trial.fastcost")
        >>> len(fc.Cohort.load("trial.fastcost"))
        200
        """
        return cls(saved.load(_checked_path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that the Cohort knows to one Arrow IPC file, ``.fastcost`` by convention.

        It holds patients' data, so only its owner can read it. It replaces any earlier file, which
        stays whole if the writing fails.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.zhao2012(rng=1).cohort()
        >>> cohort.until(5).save("five.fastcost")
        >>> fc.Cohort.load("five.fastcost").horizon
        5.0
        """
        saved.save(self._data, _checked_path(path))

    def where(self, condition: Condition) -> "Cohort":
        """The subjects for whom a condition is true. A propensity model is fitted again on them.

        Parameters
        ----------
        condition : str or callable
            A pandas query such as ``"age >= 66 and sex == 'F'"``, or a function of the `subjects`
            table. Where a missing value leaves it open, that is an error: settle it with
            ``age.notna()`` or ``age.isna()``. A query is code: never pass one from someone you do
            not trust.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(500, confounded=True, rng=1).cohort()
        >>> len(cohort.where("age >= 66 and stage != 'I'"))
        198
        """
        return Cohort(views.where(self._data, condition, callers_scope()))

    def assign(self, table: Any = None, /, **functions: Callable[[pd.DataFrame], Any]) -> "Cohort":
        """The same subjects with more columns, which replace any of the same name.

        Parameters
        ----------
        table : table, optional
            At most one row per subject, joined by the id. Rows of other ids are not used.
        **functions
            Each takes the `subjects` table, with the columns added before it, and gives a column.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(500, confounded=True, rng=1).cohort()
        >>> cohort = cohort.assign(older=lambda subjects: subjects["age"] >= 66)
        >>> len(cohort.where("older"))
        310
        """
        return Cohort(views.assign(self._data, table, functions))

    def until(self, horizon: float | str) -> "Cohort":
        """The same subjects up to a shorter horizon, as if the Cohort had been made with it.

        A cohort of totals cannot be cut, and one with ``accrual="end"`` only at a break.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(100, rng=1).cohort()
        >>> cohort.horizon, cohort.until("1y").horizon
        (1826.0, 365.0)
        """
        return Cohort(views.until(self._data, horizon))

    def only(self, *categories: str) -> "Cohort":
        """The same subjects with the costs of some of the `categories`.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(100, categories=True, rng=1).cohort()
        >>> cohort.only("drugs", "outpatient").categories
        ('drugs', 'outpatient')
        """
        return Cohort(views.only(self._data, categories))

    def weighted(self, weights: str | None = None, *, cluster: str | None = None) -> "Cohort":
        """The same subjects with weights or in clusters, which every estimator then honours.

        What is named replaces the cohort's earlier weights or clusters, and the rest stays.

        Parameters
        ----------
        weights : str, optional
            A subject column of sampling or matching weights. Their scale does not matter, and a
            weight of 0 leaves a subject out of all estimates.
        cluster : str, optional
            A subject column, such as matched sets or hospitals. Subjects who share a value may be
            correlated, whatever their groups.

        Examples
        --------
        >>> import fastcost as fc
        >>> columns = {"weight": [1, 1, 2]}
        >>> cohort = fc.Cohort.from_totals(
        ...     [1, 2, 3], [1, 1, 1], [10, 30, 40], horizon=3, covariates=columns
        ... )
        >>> fc.mean_cost(cohort.weighted("weight")).to_frame()["estimate"].round().tolist()
        [30.0]
        """
        return Cohort(weighted(self._data, weights, cluster))

    def balanced(
        self,
        by: By,
        formula: str,
        *,
        target: str = "ate",
        treated: Any = None,
        trim: float | None = None,
    ) -> "Cohort":
        """The same subjects with propensity weights, which make groups alike in some terms.

        The weights come from a logistic model, and multiply any sampling weights. Every interval
        allows for the model's own uncertainty. Look at `balance` before you compare the groups.

        Parameters
        ----------
        by : str or list of str
            The subject column, or several, whose groups are to be compared.
        formula : str
            The confounders, such as ``"age + C(stage)"``. It always has an intercept. A formula is
            code: never pass one from someone you do not trust.
        target : {"ate", "att", "atc", "overlap"}
            The population to weight to: everyone; the treated of two groups; the untreated; or
            those who could well be in any group.
        treated : optional
            For "att" and "atc", the label of the treated group. By default it is the second.
        trim : float, optional
            Leave out whoever has a propensity score within this of 0 or 1, and fit again.

        Examples
        --------
        The treatment has no effect here, but the sicker get it more often.

        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(5000, confounded=True, rng=1).cohort()
        >>> balanced = cohort.balanced("treatment", "age + C(stage)")
        >>> for each in (cohort, balanced):
        ...     difference = fc.mean_cost(each, by="treatment").to_frame().iloc[-1]
        ...     print(round(difference["lower"]), "to", round(difference["upper"]))
        2557 to 5506
        -1788 to 1417
        """
        data = balanced(self._data, by, formula, target, treated)
        return Cohort(settled(data if trim is None else views.trimmed(data, trim)))

    def censored(
        self,
        formula: str | None = None,
        *,
        recent: float | str | None = None,
        dropped: str | None = None,
    ) -> "Cohort":
        """The same subjects with a model of who drops out, which every estimator then corrects for.

        Those who stay are weighted by the inverse of their own chance of staying. The model is
        fitted within each of an estimator's groups, and every interval allows for its uncertainty.
        `where` fits it again, and `until` and `only` keep it. `censoring_model` shows it.

        Parameters
        ----------
        formula : str, optional
            What is known at entry and predicts dropout, such as ``"age + C(stage)"``. A formula is
            code: never pass one from someone you do not trust.
        recent : float or str, optional
            A length of time, such as ``"3m"``. Dropout then also depends on the cost of the last
            such period that has ended, in all categories.
        dropped : str, optional
            A subject column that is true for the censored who left, and false for those whose data
            simply end. By default every censoring is a dropout, except at a fixed date that
            `from_claims` was given as an `end`.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(2000, confounded=True, rng=1).cohort()
        >>> modelled = cohort.censored("age + C(stage)", recent="3m")
        >>> fc.mean_cost(modelled).to_frame()[["estimate", "se"]].round(-2)
           estimate     se
        0   17700.0  800.0
        """
        return Cohort(designs.censored(self._data, formula, recent, dropped))

    def strategies(
        self, started: str, *, within: float | str, formula: str | None = None
    ) -> "Cohort":
        """Everyone under two strategies: treatment starts `within` some time, or it does not.

        Each subject counts under both for as long as its own history agrees with them, so that no
        immortal time falls to either. Give estimators ``by="strategy"``, and put ``strategy`` in a
        model's formula. Its levels are "not within", the reference, and "within".

        Parameters
        ----------
        started : str
            A subject column with the date or the time at which treatment started, which is empty
            for never. A start after censoring or the horizon counts as none.
        within : float or str
            The grace period. With dates, entry is day 1, so ``"90d"`` ends on entry + 89.
        formula : str, optional
            The confounders, as they are at entry. A formula is code: never pass one from someone
            you do not trust.

        Examples
        --------
        Surgery has no effect here, although only those who live long enough have it.

        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(5000, rng=2).cohort()
        >>> cohort = cohort.assign(surgery=lambda s: (s.id % 700 + 1).where(s.id % 700 < s.time))
        >>> trial = cohort.strategies("surgery", within="1y")
        >>> difference = fc.mean_cost(trial, by="strategy").to_frame().iloc[-1]
        >>> bool(difference["lower"] < 0 < difference["upper"])
        True
        """
        return Cohort(designs.strategies(self._data, started, within, formula))

    @property
    def balance(self) -> Balance:
        """After `balanced`: the groups' differences, effective sizes and propensity scores.

        After `strategies` alone, it compares the two at the end of the grace period.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.simulate.registry(500, confounded=True, rng=1).cohort()
        >>> balance = cohort.balanced("treatment", "age + C(stage)").balance
        >>> balance.to_frame()[["term", "before", "after"]].round(3)
                      term  before  after
        0              age   0.071 -0.001
        1    C(stage)[T.I]  -0.593 -0.001
        2   C(stage)[T.II]   0.178  0.002
        3  C(stage)[T.III]   0.396 -0.001
        """
        return balance_of(self._with_weight)

    @functools.cached_property
    def _with_weight(self) -> CohortData:
        return with_weight(self._data)

    @property
    def horizon(self) -> float:
        """The time up to which costs and effects count, in the cohort's unit; or infinity.

        Examples
        --------
        >>> import fastcost as fc
        >>> fc.simulate.registry(100, rng=1).cohort(horizon="2y").horizon
        730.0
        """
        return self._data.settings.horizon if self._data.settings.timed else math.inf

    @property
    def categories(self) -> tuple[str, ...]:
        """The names of the categories of cost, if it was made with any.

        Examples
        --------
        >>> import fastcost as fc
        >>> fc.simulate.registry(100, categories=True, rng=1).cohort().categories
        ('drugs', 'inpatient', 'outpatient')
        """
        return tuple(self._data.categories)

    @property
    def audit(self) -> Audit:
        """Where every input row and amount went.

        Examples
        --------
        >>> import fastcost as fc
        >>> records = {"id": [1, 1, 9], "start": [1, 4, 1], "cost": [100, 80, 5]}
        >>> subjects = {"id": [1], "time": [5], "event": [1]}
        >>> audit = fc.Cohort.from_records(records, subjects, horizon=3).audit
        >>> audit.amount_in, audit.amount_counted
        (185.0, 100.0)
        """
        return audit_of(self._data)

    @property
    def subjects(self) -> pd.DataFrame:
        """A copy: the subjects' own columns, then ``followup, complete, total_cost``.

        Subjects with ids are sorted by id. Where a name is taken, ours gets an underscore.

        Examples
        --------
        >>> import fastcost as fc
        >>> cohort = fc.Cohort.from_totals([1, 2, 3], [1, 0, 1], [10, 5, 40], horizon=3)
        >>> cohort.subjects[["followup", "complete", "total_cost"]]
           followup  complete  total_cost
        0       1.0      True        10.0
        1       2.0     False         5.0
        2       3.0      True        40.0
        """
        return self._data.table()

    def __len__(self) -> int:
        return self._data.size

    def __repr__(self) -> str:
        data = self._data
        costs = "totals only" if data.costs.histories is None else "cost histories"
        if data.categories:
            costs += f" of {listing(data.categories, most=LISTED_CHOICES)}"
        return (
            f"Cohort of {data.size:,} subjects, {data.follow_up.complete.sum():,} complete; "
            f"{data.describe()}; {costs}"
        )


def of_study(study: Study, from_claims: Callable[..., Cohort], *more: Any) -> Cohort:
    """With the views that it asks for. `more` goes to `Study.passed_to`."""
    with designs.untested("censored" in study.views):
        cohort = study.passed_to(from_claims, *more)
    for name, section in study.views.items():
        with blaming(section.place):
            cohort = getattr(cohort, name)(**section.keywords)
    return cohort


def _checked_path(path: str | os.PathLike[str]) -> str | os.PathLike[str]:
    check_types(PATH, path=path)
    if path is None:
        raise DataError("path= cannot be None. Give the path of a file.")
    return path


def settings_of(cohort: Cohort) -> Settings:
    return cohort._data.settings


def with_settings(cohort: Cohort, **changes: str) -> Cohort:
    """With other `ties`, `tail` or `amount_unit`, on which none of its arrays depends."""
    data = cohort._data
    old = replace(data.settings, **changes)  # type: ignore[arg-type]
    new = Settings.checked(old.horizon, old.unit, old.discount, old.ties, old.tail, old.amount_unit)
    if new.ties == "hcost":
        data.refuse_weights("ties='hcost'", "the default, ties='events-first'")
    new = replace(new, bare_horizon=old.bare_horizon, baseline=old.baseline, timed=old.timed)
    return Cohort(replace(data, settings=new))


def with_columns(cohort: Cohort, names: list[str]) -> Cohort:
    return Cohort(views.keeping_columns(cohort._data, names))


def unbalanced(cohort: Cohort) -> Cohort:
    """For a new propensity model to take the place of its own."""
    data = cohort._data
    return Cohort(
        replace(data, weighting=data.weighting and replace(data.weighting, balancing=None))
    )


def data_of(cohort: Cohort) -> CohortData:
    """The one way into a Cohort, for the rest of the package. Weights of 0 are left out."""
    if not isinstance(cohort, Cohort):
        raise TypeError(
            f"Estimators take a Cohort, not a {type(cohort).__name__}. Make one with "
            "Cohort.from_totals, from_records, from_intervals or from_claims."
        )
    return cohort._with_weight
