import os
import signal
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

import fastcost as fc

distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False}, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_claims_are_reduced_on_the_workers(client):
    data = fc.simulate.registry(9000, spans=0.1, dates=True, rng=0)
    records, options = (
        data.records.sample(frac=1, random_state=0),
        {"id": "id", "entry": "entry", "death": "death", "end": "end"},
    )

    def cohort(source):
        return fc.Cohort.from_claims(
            fc.Claims(source, start="start", stop="stop", cost="cost"),
            data.subjects[5:],
            horizon="5y",
            **options,
        )

    with pytest.warns(fc.CostWarning, match="not in the subjects table"):
        local, remote = cohort(records), cohort(dd.from_pandas(records, npartitions=11, sort=False))
    assert remote.subjects.equals(local.subjects)
    assert repr(remote.audit) == repr(local.audit)
    assert fc.mean_cost(remote).to_frame().equals(fc.mean_cost(local).to_frame())
    with pytest.raises(fc.DataError, match="missing or infinite"):
        cohort(dd.from_pandas(records.assign(cost=float("nan")), npartitions=2))


@pytest.mark.slow
def test_a_bootstrap_survives_the_loss_of_a_worker(client):
    cohort = fc.simulate.registry(20_000, rng=0).cohort()
    options = {"by": "group", "interval": "bootstrap-t", "n_resamples": 640, "rng": 0}
    expected, victims = fc.mean_cost(cohort, **options), [min(client.run(os.getpid).values())]

    def kill_one(done, total):
        if victims and done < total / 2:
            os.kill(victims.pop(), signal.SIGKILL)

    result = fc.mean_cost(cohort, executor=client.get_executor(), progress=kill_one, **options)
    assert not victims
    assert_array_equal(result.replicates, expected.replicates)
    assert result.to_frame().equals(expected.to_frame())


@pytest.mark.slow
def test_a_bootstrap_survives_the_loss_of_the_only_copy_of_its_data(client):
    """A paused worker keeps its tasks, so Dask drops the other's copy. Then the first one dies."""
    client.wait_for_workers(2)
    cohort = fc.simulate.registry(20_000, rng=0).cohort()
    options = {"interval": "bootstrap-t", "n_resamples": 320, "rng": 0}
    address, victim = min(client.run(os.getpid).items())

    def kill_when_it_has_the_only_copy():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            client.amm.run_once()
            copies = [own for key, own in client.who_has().items() if key.startswith("fastcost")]
            if [list(own) for own in copies] == [[address]]:
                break
            time.sleep(0.1)
        os.kill(victim, signal.SIGKILL)
        return time.monotonic() < deadline

    def pause_one(done, total):
        if not killing:
            os.kill(victim, signal.SIGSTOP)
            killing.append(pool.submit(kill_when_it_has_the_only_copy))

    killing = []
    with ThreadPoolExecutor(1) as pool:
        result = fc.mean_cost(cohort, executor=client, progress=pause_one, **options)
    assert killing[0].result()
    assert_array_equal(result.replicates, fc.mean_cost(cohort, **options).replicates)


def test_an_executor_that_cancels_everything_gets_a_clear_error():
    class Failing(Executor):
        def submit(self, *_):
            future = Future()
            future.cancel()
            future.set_running_or_notify_cancel()
            return future

    cohort = fc.simulate.lin2000(rng=0).cohort()
    with pytest.raises(fc.DataError, match="cancelled the work"):
        fc.mean_cost(cohort, interval="bootstrap-normal", executor=Failing())
