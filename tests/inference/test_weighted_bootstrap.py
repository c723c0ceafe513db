"""Each replicate is the literal twin at multiplicity × weight, with the model fitted again."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastcost as fc
from fastcost._inference import bootstrap
from fastcost._inference.bootstrap import multiplicities

from ..reference import weighted
from .weighted_cases import CENSORING_MODELS, DESIGNS, HORIZON, Model, gaps, with_gaps

each_design = pytest.mark.parametrize("study", DESIGNS.values(), ids=DESIGNS)
SEED, RUNS = 7, 6
BOOTSTRAP = {"interval": "bootstrap-percentile", "n_resamples": RUNS, "rng": SEED}


def resampled_weights(study, runs=RUNS, groups=None):
    """A row for each replicate. Subjects without weight are not drawn."""
    kept, counts = study.base > 0, np.zeros((runs, study.n))
    if study.cluster or study.balance:
        codes, clusters = pd.factorize(study.clusters[kept])
        counts[:, kept] = multiplicities(SEED, 0, 0, runs, clusters.size)[:, codes]
    else:
        for stream, own in enumerate(groups or study.groups):
            counts[:, own & kept] = multiplicities(SEED, stream, 0, runs, (own & kept).sum())
    return counts * study.base


def assert_replicates(study, result, twin, **options):
    expected = [twin(w).ravel() for w in resampled_weights(study, **options)]
    study.assert_close(result.replicates, expected)


@each_design
@pytest.mark.parametrize(
    ("method", "kind"), [("zt", "accrued"), ("zt", "event-free"), ("bt", "survival")]
)
def test_means_and_ratios(study, method, kind):
    cohort, options = study.cohort(), {"by": study.by, "method": method, **BOOTSTRAP}
    cost, effect = study.mean_cost(method), study.mean_effect(kind, method)
    assert_replicates(study, fc.mean_cost(cohort, **options), with_gaps(cost))
    options["effect"] = study.effect(kind)
    assert_replicates(study, fc.acer(cohort, **options), with_gaps(lambda w: cost(w) / effect(w)))
    benefit = fc.net_benefit(cohort, [9000], **options)
    assert_replicates(study, benefit, lambda w: gaps(9000 * effect(w) - cost(w)))


@each_design
@pytest.mark.parametrize("censoring", [False, True])
def test_kaplan_meier(study, censoring):
    data = study.costs
    died = data.event & (data.raw_time <= HORIZON)
    curve, marks = (weighted.uncensored, data.complete) if censoring else (weighted.alive, died)

    def twin(w):
        w, times = study.final(w), [data.time[own & (study.base > 0)] for own in study.groups]
        pairs = zip(study.groups, times, strict=True)
        return np.concatenate([curve(data.time, marks, w * g, np.unique(t)) for g, t in pairs])

    result = fc.kaplan_meier(study.cohort(), by=study.by, censoring=censoring, **BOOTSTRAP)
    assert_replicates(study, result, twin)


@each_design
@pytest.mark.parametrize("method", ["ef", "sw"])
def test_curves_and_quantiles(study, method):
    data, cohort = study.costs, study.cohort()
    options = {"by": study.by, "method": method, **BOOTSTRAP}
    at = np.array([1, 60_001, 150_001, 300_001])
    curves = study.in_groups(lambda w: weighted.cost_survival(data, method, at, w))
    assert_replicates(study, fc.cost_survival(cohort, at=at, **options), lambda w: curves(w).T)

    def median(w):
        costs = np.unique(data.total[w > 0])
        survival = weighted.cost_survival(data, method, costs + 1e-6, w)
        return costs[survival <= 0.5 + 1e-10][0]

    medians = fc.quantile(cohort, **options).replicates[:, : len(study.groups)]
    study.assert_close(medians, [study.in_groups(median)(w) for w in resampled_weights(study)])


@each_design
@pytest.mark.parametrize("censoring", CENSORING_MODELS)
def test_regression(study, censoring):
    study = replace(study, n=150)  # So that the Cox model has a maximum in every replicate.
    model = Model(study, [3, HORIZON], "other" if censoring != "changing" else None, censoring)
    everyone = [np.ones(study.n, bool)]
    result = model.fit(**BOOTSTRAP)
    assert_replicates(study, result, lambda w: model.twin(w).sum(axis=0), groups=everyone)


@each_design
def test_bootstrap_t_takes_each_replicates_own_error(study):
    """A cluster that is drawn k times is k clusters, each with a kth of its influence."""
    runs, twin = 10, with_gaps(study.mean_cost("zt"))
    estimate, se = study.expected(twin)
    distances = []
    for w in resampled_weights(study, runs):
        drawn = np.divide(w, study.base, out=np.zeros(study.n), where=w > 0)
        copies = np.array([drawn[study.clusters == c].max() for c in np.unique(study.clusters)])
        replicate, influence = study.influences(twin, w)
        variance = (influence**2 / np.maximum(copies, 1)[:, None]).sum(axis=0)
        distances.append(abs(replicate - estimate) / np.sqrt(variance))
    options = {"interval": "bootstrap-t", "n_resamples": runs, "rng": SEED, "by": study.by}
    frame = fc.mean_cost(study.cohort(), confidence_level=0.8, **options).to_frame()
    study.assert_close(frame["se"], se)
    study.assert_close(frame["upper"] - estimate, se * np.sort(distances, axis=0)[7])


@pytest.mark.usefixtures("always_parallel")
@pytest.mark.parametrize("name", ["weights", "zeros and clusters", "overlap of three"])
def test_threads_and_executors_give_the_same_bits(name):
    cohort, by = DESIGNS[name].cohort(), DESIGNS[name].by

    def replicates(threads, executor=None):
        fc.set_threads(threads)
        options = BOOTSTRAP | {"n_resamples": 21, "executor": executor}
        results = (
            fc.icer(cohort, by=by, **options),
            fc.mean_cost(cohort, by=by, **options | {"interval": "bootstrap-t"}),
            fc.kaplan_meier(cohort, by=by, **options),
            fc.quantile(cohort, by=by, **options),
            fc.cost_survival(cohort, by=by, method="sw", **options),
            fc.regress(cohort, "x", breaks=4, censoring_covariates="flag", **options),
        )
        limits = [result.to_frame()["upper"] for result in results]
        return np.vstack([np.hstack([result.replicates for result in results]), np.hstack(limits)])

    expected = replicates(1)
    assert_array_equal(replicates(2), expected)
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(replicates(1, executor), expected)


LONG_ROWS = {
    "mean": lambda c, o: fc.mean_cost(c, by="group", **o | {"interval": "bootstrap-t"}),
    "benefit": lambda c, o: fc.net_benefit(c, [9], by="group", **o | {"interval": "bootstrap-t"}),
    "margins": lambda c, o: fc.regress(c, "group + x1").margins("group", **o),
}


@pytest.mark.parametrize("estimator", LONG_ROWS.values(), ids=LONG_ROWS)
def test_chunks_change_no_bit_with_more_subjects_than_numpy_buffers(estimator, monkeypatch):
    data = fc.simulate.registry(2 * np.getbufsize() + 1, claims=2, covariates=1, rng=0)
    cohort = data.cohort().balanced("group", "x1")

    def in_chunks_of(size):
        monkeypatch.setattr(bootstrap.Scheme, "lanes", size)
        monkeypatch.setattr(bootstrap, "CHUNK_BYTES", 1)
        return [estimator(cohort, BOOTSTRAP | {"rng": seed}).to_frame() for seed in range(4)]

    fc.set_threads(1)
    pd.testing.assert_frame_equal(
        pd.concat(in_chunks_of(1)), pd.concat(in_chunks_of(RUNS)), check_exact=True
    )
