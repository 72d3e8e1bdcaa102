import pytest

from tests.whatif import BREAKDOWN, JAM, world
from twin.studies.pool import Pool
from twin.studies.whatif import Scenario, what_if

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_the_local_result():
    import dask
    import psutil

    shift, scenario = world(JAM, BREAKDOWN), Scenario(settings={"feed.rate_tph": 9})
    local = what_if(shift, scenario, runs=12)

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "60s"}),
        distributed.LocalCluster(
            host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=300)
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)

        def kill_in_mid_study(done, total):
            if done == 3:
                victim.kill()

        with Pool(dask=cluster.scheduler_address) as pool:
            remote = what_if(shift, scenario, runs=12, pool=pool, progress=kill_in_mid_study)
        victim.wait(60)

    assert local["differences"]["clogs"]["low"] < local["differences"]["clogs"]["high"]
    assert remote == local
