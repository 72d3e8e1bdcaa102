import pytest

from tests.whatif.shifts import BREAKDOWN, JAM, base
from twin.whatif.pool import Pool
from twin.whatif.scenario import Scenario
from twin.whatif.study import what_if

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_the_local_result():
    """The workers are threads, which start quickly. Tasks and results still travel over TCP."""
    period, scenario = base(JAM, BREAKDOWN), Scenario(settings={"feed.rate_tph": 9})
    local = what_if(period, scenario, runs=8)
    keys = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}

    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **keys
    ) as cluster:

        def lose_a_worker(done, total):
            if done == 1:
                cluster.sync(cluster.workers[0].close)  # It hands none of its results over.

        with Pool(dask=cluster.scheduler_address) as pool:
            remote = what_if(period, scenario, runs=8, pool=pool, progress=lose_a_worker)
        assert len(cluster.scheduler.workers) == 1

    assert local["differences"]["clogs"]["low"] < local["differences"]["clogs"]["high"]
    assert remote == local
