"""Cumulative and phase costs from the records themselves, as functions of the subjects' weights.

`w` is as in `weighted`. Nothing here knows of histories, bins or influences.
"""

import itertools

import numpy as np

from .weighted import closed, uncensored


def mean_discount(rate, start, stop):
    if rate == 0 or stop == start:
        return np.exp(-rate * start)
    return np.exp(-rate * start) * -np.expm1(-rate * (stop - start)) / (rate * (stop - start))


def payments(data, cuts, rate):
    """Arrays of subject, time and discounted amount. Spans are cut into pieces at `cuts`, and each
    piece is paid at its middle, with its own average discount."""
    found, pad = [], int(data.inclusive)
    for i, start, stop, amount in data.records:
        end = min(stop, data.time[i])
        if start > end:
            continue
        amount = amount * mean_discount(rate, start, end)
        if stop == start:
            found.append((i, start, amount))
            continue
        slope = amount / (stop - start + pad) / mean_discount(rate, start - pad, end)
        found.append((i, start, slope * pad * mean_discount(rate, start - pad, start)))
        edges = np.unique([start, end, *(cut for cut in cuts if start < cut < end)])
        found += [
            (i, (a + b) / 2, slope * (b - a) * mean_discount(rate, a, b))
            for a, b in itertools.pairwise(edges)
        ]
    subject, time, amount = np.reshape(found, (-1, 3)).T
    return subject.astype(int), time, amount


def _over_k(data, subject, known, w):
    """Each subject's weight over K just before what it contributes is `known`."""
    k = uncensored(data.time, closed(data.time, data.complete, w), w, known, before=True)
    return w[..., subject] / np.where(k == 0, 1, k)


def cumulative(data, times, w, rate=0.0):
    subject, time, amount = payments(data, [*times, *data.time], rate)
    weighted = _over_k(data, subject, time, w) * amount
    return weighted @ (time[:, None] <= np.asarray(times)) / w.sum(axis=-1, keepdims=True)


def phase_sums(data, initial, terminal, w, rate=0.0, weighted=True):
    """Each phase's cost, and its time."""
    died, cuts = data.event & (data.raw_time <= data.horizon), [initial, *(data.time - terminal)]

    def by_phase(subject, time, amount):
        outlived = time + terminal <= data.time[subject]
        phases = [
            outlived & (time <= initial),
            outlived & (time > initial),
            ~outlived & died[subject],
        ]
        known = np.where(outlived, time + terminal, data.time[subject])
        weight = _over_k(data, subject, known, w) if weighted else w[..., subject]
        return (weight * amount) @ np.transpose(phases)

    moments = [
        (i, (a + b) / 2, (b - a) * mean_discount(rate, a, b))
        for i, end in enumerate(data.time)
        for a, b in itertools.pairwise(np.unique([0, end, *(c for c in cuts if 0 < c < end)]))
    ]
    subject, time, length = np.reshape(moments, (-1, 3)).T
    return by_phase(*payments(data, cuts, rate)), by_phase(subject.astype(int), time, length)


def phase_rates(data, initial, terminal, w, rate=0.0):
    cost, time = phase_sums(data, initial, terminal, w, rate)
    empty = time.real == 0
    return np.where(empty, complex(np.nan, np.nan), cost / np.where(empty, 1, time))
