import os
import signal
import socket
import subprocess
import sys
import time
from itertools import count, islice

import psutil
import pytest

from tests.mosquitto import wait_for
from twin.core.errors import InputError
from twin.engine import kernel
from twin.whatif import pool as pool_module
from twin.whatif.pool import Pool


@pytest.fixture(scope="module")
def pool():
    with Pool(workers=2) as kept:
        yield kept


def test_results_come_in_order_with_progress(pool):
    told = []

    results = pool.map(lambda n: time.sleep(0.05 * (n % 3 == 0)) or n * n, range(12), told.append)

    assert list(results) == [n * n for n in range(12)]
    assert told == list(range(1, 13))


def test_workers_can_load_the_engine_before_their_first_task():
    with Pool(1, background=True) as own:
        own.warm_up("twin.whatif.pairs:load_engine")
        loaded = own.map(lambda name: len(sys.modules[name]._advance.signatures), [kernel.__name__])
        assert list(loaded) == [1]


def test_workers_are_kept_give_way_and_use_one_thread(pool):
    def about(_):
        return os.getpid(), psutil.Process().nice(), os.environ["OPENBLAS_NUM_THREADS"]

    seen = {found for _ in range(3) for found in pool.map(about, range(4))}

    assert len(seen) <= 2
    for pid, nice, threads in seen:
        assert pid != os.getpid()
        assert nice != psutil.Process().nice() or nice == 19
        assert threads == "1"


def test_tasks_are_drawn_only_as_they_are_needed(pool):
    endless = count()

    assert list(islice(pool.map(abs, endless), 5)) == [0, 1, 2, 3, 4]
    assert next(endless) < 20


@pytest.mark.parametrize("error", [InputError("one", "two"), TimeoutError("slow")])
def test_a_tasks_error_reaches_the_caller_and_the_pool_goes_on(pool, error):
    def fail(_):
        raise error

    with pytest.raises(type(error), match=str(error)):
        list(pool.map(fail, range(3)))
    assert list(pool.map(abs, [-1])) == [1]


def test_one_worker_is_this_process():
    assert list(Pool(workers=1).map(lambda _: os.getpid(), [0])) == [os.getpid()]


def test_a_dead_worker_is_a_plain_error():
    with Pool(1, background=True) as own, pytest.raises(InputError, match="worker process died"):
        list(own.map(os._exit, [1]))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["ctrl-c", "killed"])
def test_no_worker_outlives_a_script_which_needs_no_main_guard(tmp_path, ending):
    script = tmp_path / "study.py"
    script.write_text(
        "import os, signal, time\n"
        "from twin.whatif.pool import Pool\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with Pool(2) as pool:\n"
        "    list(pool.map(lambda _: os.write(1, b'busy\\n') and time.sleep(600), range(9)))\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as study:
        assert [study.stdout.readline() for _ in range(2)] == [b"busy\n"] * 2
        if ending == "ctrl-c":
            os.killpg(study.pid, signal.SIGINT)
        else:
            study.kill()

        # The pipe ends only when every process that inherited it has gone.
        assert study.communicate(timeout=120)[0] == b""


def test_a_dask_cluster_gives_the_same_and_one_without_workers_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed")
    tasks = [(abs, -n) for n in range(8)]  # To Dask, such tuples look like tasks of its own.
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}

    with distributed.LocalCluster(n_workers=0, processes=False, **local) as cluster:
        with monkeypatch.context() as patch, Pool(dask=cluster.scheduler_address) as remote:
            patch.setattr(pool_module, "_WAIT_FOR_WORKER_S", 0.2)
            with pytest.raises(InputError, match="has no workers"):
                list(remote.map(list, tasks))
        cluster.scale(1)
        with Pool(dask=cluster.scheduler_address) as remote:
            assert list(remote.map(list, tasks)) == list(map(list, tasks))
            with pytest.raises(ZeroDivisionError):
                list(remote.map(lambda n: 1 / n, [0]))


def test_a_worker_without_the_twin_and_a_lost_scheduler_are_plain_errors(monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}

    with (
        distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster,
        Pool(dask=cluster.scheduler_address) as remote,
    ):
        with monkeypatch.context() as patch:
            patch.setattr(distributed.Client, "run", lambda *_: {"tcp://bare": None})
            with pytest.raises(InputError, match="'tcp://bare' has no mrf-twin"):
                list(remote.map(abs, [1]))
        results = remote.map(abs, range(100))
        next(results)
        cluster.close()
        wait_for(lambda: remote._backend._client.status == "closed", 120)
        with pytest.raises(InputError, match=r"the Dask cluster at .* failed"):
            list(results)


def test_no_scheduler_and_no_dask_are_plain_errors(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pool_module, "_CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            list(Pool(dask=address).map(abs, [1]))
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"mrf-twin\[dask\]"):
            list(Pool(dask=address).map(abs, [1]))
