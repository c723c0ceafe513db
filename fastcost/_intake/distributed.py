"""Claims in a Dask DataFrame: cut and folded on the workers, so that little travels back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._data.remarks import Remark
from .._errors import find_name, warn_discreetly
from .._messages import Message, shown
from .._reading.source import Source, open_tables
from .._reading.table import Table
from .._runtime.workers import Parcel
from .claims import ROLE, Digester
from .intake import Digest

#: Partitions that are folded together on a worker: more shrink further, but take more memory there.
_PARTITIONS_PER_BUNDLE = 8
#: Bundles that are fetched at a time: work for many workers, without all results arriving at once.
_BUNDLES_PER_WAVE = 32
#: Partitions that are fetched whole at a time. Dask aims at some 100 MB for each.
_PARTITIONS_PER_FETCH = 4


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


def digests(digester: Digester, source: Source) -> Iterator[Digest]:
    """Claims with ids are fetched instead, since each must meet all the earlier ones."""
    if digester.claims.claim_id is not None:
        tables = fetched_tables(source, digester.columns, ROLE)
        yield from digester.digests_of_distinct_claims(tables)
        return
    has_placeholders = False
    for digest in _folded_on_workers(digester, source):
        has_placeholders |= Remark.PLACEHOLDER_STOP in digest.notebook
        yield digest
    if has_placeholders:  # A worker's own warning may stay in its log.
        warn_discreetly(
            f"Column {shown(digester.claims.stop)} of {ROLE} has placeholders for dates. They are "
            "read as empty. If they stand for real dates, fill those in."
        )


class _Job(NamedTuple):
    """What a worker needs beside its partition."""

    digester: Digester
    source: Source  # without its data


def _digest_partition(parcel: Parcel[_Job], frame: Any) -> list[Digest]:
    digester, source = parcel.data
    tables = digester.tables(replace(source, data=frame))
    return [digester.digest(batch) for batch in digester.batches(tables)]


def _merge_bundle(parcel: Parcel[_Job], *partitions: list[Digest]) -> Digest:
    digests = [digest for partition in partitions for digest in partition]
    return parcel.data.digester.intake.merge(digests)


def _partitions(source: Source, columns: Sequence[str], role: Message) -> list[Any]:
    """Delayed, and with only these columns."""
    frame = source.data
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    labels = list(frame.columns)
    names = [str(label) for label in labels]
    needed = dict.fromkeys(labels[find_name(name, names, role)] for name in columns)
    return list(frame[list(needed)].to_delayed())


def fetched_tables(source: Source, columns: Sequence[str], role: Message) -> Iterator[Table]:
    """The partitions themselves, for work in which a row depends on those of any other."""
    import dask

    partitions = _partitions(source, columns, role)
    for first in range(0, len(partitions), _PARTITIONS_PER_FETCH):
        frames = list(dask.compute(*partitions[first : first + _PARTITIONS_PER_FETCH]))
        while frames:
            yield from open_tables(replace(source, data=frames.pop(0)), columns, role)


def _folded_on_workers(digester: Digester, source: Source) -> Iterator[Digest]:
    import dask

    job = _Job(digester, replace(source, data=None))
    parcel = dask.delayed(Parcel(job), traverse=False, pure=False)  # Sent to each worker once.
    partitions = _partitions(source, digester.columns, ROLE)
    digested = [dask.delayed(_digest_partition)(parcel, partition) for partition in partitions]
    bundles = [
        dask.delayed(_merge_bundle)(parcel, *digested[first : first + _PARTITIONS_PER_BUNDLE])
        for first in range(0, len(digested), _PARTITIONS_PER_BUNDLE)
    ]
    for first in range(0, len(bundles), _BUNDLES_PER_WAVE):
        fetched = list(dask.compute(*bundles[first : first + _BUNDLES_PER_WAVE]))
        while fetched:
            yield fetched.pop(0)
