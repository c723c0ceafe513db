"""Claims in a Dask DataFrame: cut and folded on the workers, so that little travels back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._errors import find_name
from .._reading.source import Source, open_tables
from .._reading.table import Table
from .._runtime.workers import Parcel
from .intake import Digest, Intake

#: Partitions that are folded together on a worker: more shrink further, but take more memory there.
_PARTITIONS_PER_BUNDLE = 8
#: Bundles that are fetched at a time: work for many workers, without all results arriving at once.
_BUNDLES_PER_WAVE = 32
#: Partitions that are fetched whole at a time. Dask aims at some 100 MB for each.
_PARTITIONS_PER_FETCH = 4


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


class _Job(NamedTuple):
    """What a worker needs beside its partition."""

    digester: Callable[[Any], list[Digest]]
    intake: Intake
    source: Source  # without its data


def _digest_partition(parcel: Parcel[_Job], frame: Any) -> list[Digest]:
    job = parcel.data
    return job.digester(replace(job.source, data=frame))


def _merge_bundle(parcel: Parcel[_Job], *partitions: list[Digest]) -> Digest:
    return parcel.data.intake.merge([digest for digests in partitions for digest in digests])


def _partitions(source: Source, columns: Sequence[str], role: str) -> list[Any]:
    """Delayed, and with only these columns."""
    frame = source.data
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    labels = list(frame.columns)
    names = [str(label) for label in labels]
    needed = dict.fromkeys(labels[find_name(name, names, role)] for name in columns)
    return list(frame[list(needed)].to_delayed())


def fetched_tables(source: Source, columns: Sequence[str], role: str) -> Iterator[Table]:
    """The partitions themselves, for work in which a row depends on those of any other."""
    import dask

    partitions = _partitions(source, columns, role)
    for first in range(0, len(partitions), _PARTITIONS_PER_FETCH):
        frames = list(dask.compute(*partitions[first : first + _PARTITIONS_PER_FETCH]))
        while frames:
            yield from open_tables(replace(source, data=frames.pop(0)), columns, role)


def digests(
    source: Source, columns: Sequence[str], digester: Callable[[Any], list[Digest]], intake: Intake
) -> Iterator[Digest]:
    import dask

    job = _Job(digester, intake, replace(source, data=None))
    parcel = dask.delayed(Parcel(job), traverse=False, pure=False)  # Sent to each worker once.
    partitions = _partitions(source, columns, "the claims")
    digested = [dask.delayed(_digest_partition)(parcel, partition) for partition in partitions]
    bundles = [
        dask.delayed(_merge_bundle)(parcel, *digested[first : first + _PARTITIONS_PER_BUNDLE])
        for first in range(0, len(digested), _PARTITIONS_PER_BUNDLE)
    ]
    for first in range(0, len(bundles), _BUNDLES_PER_WAVE):
        fetched = list(dask.compute(*bundles[first : first + _BUNDLES_PER_WAVE]))
        while fetched:
            yield fetched.pop(0)
