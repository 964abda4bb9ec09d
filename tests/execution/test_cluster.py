"""Runs on a local dask cluster."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from ordinary import minimize

from dsz_lit import practical_model
from dsz_lit.core.result import Status

distributed = pytest.importorskip("distributed")

BOUNDS = [(-2, 2)] * 3
RUN = {"batch": 6, "max_evals": 30, "rng": 0}


def local_cluster(folder, **options):
    return distributed.LocalCluster(
        host="127.0.0.1", threads_per_worker=1, dashboard_address=None, silence_logs=50, death_timeout=300,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder), **options,
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Two worker processes."""
    folder = tmp_path_factory.mktemp("dask")
    with local_cluster(folder, n_workers=2) as cluster, distributed.Client(cluster, timeout=300) as client:
        yield client


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """A cluster with no worker yet. Its workers are threads of this process, which start quickly."""
    monkeypatch.setattr("dsz_lit.execution.cluster.LOOK", 0.1)
    with (
        local_cluster(tmp_path, n_workers=0, processes=False, protocol="tcp://") as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_client_its_map_and_its_executor_give_the_serial_run(client):
    fun = lambda x: float(x @ x)  # noqa: E731
    for workers in client, client.map, client.get_executor():
        assert minimize(fun, BOUNDS, workers=workers, **RUN).history == minimize(fun, BOUNDS, **RUN).history
    assert minimize(fun, BOUNDS, workers=client.map, asynchronous=True, max_evals=10).nfev == 10
    here, there = (practical_model(fun, BOUNDS, workers=w, m=4, max_iter=3, rng=0) for w in (1, client.map))
    assert here.fun == there.fun
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: 1 / int(x[0] - 1), BOUNDS, x0=[1, 0, 0], workers=client, batch=2, rng=0)
    assert caught.value.dsz_result.status == Status.ERROR


def test_args_and_futures_reach_each_worker_once_and_are_taken_back(client, tmp_path):
    log = tmp_path / "unpacked"

    def unpack():
        with log.open("a") as file:
            print(os.getpid(), file=file)
        return 1.0

    class Data:
        def __reduce__(self):
            return unpack, ()

    def fun(x, one, scattered, more):
        time.sleep(0.01)
        assert (one, scattered.sum(), more) == (1.0, 10**6, {"computed": [2]})
        return os.getpid()

    args = Data(), client.scatter(np.ones(10**6)), {"computed": [client.submit(abs, -2)]}
    result = minimize(fun, BOUNDS, args, workers=client, **RUN)
    assert sorted(map(float, log.read_text().split())) == sorted(set(result.history.values))
    assert len(set(result.history.values)) == 2, "all jobs went to the worker that held the data"
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "dsz_lit" not in str(plugins) and not client.list_datasets()


def test_max_time_keeps_every_job_that_had_started_and_starts_no_more(client, tmp_path):
    def fun(x):
        (tmp_path / f"started {x}").touch()
        time.sleep(0.8)
        return float(x @ x)

    result = minimize(fun, BOUNDS, workers=client, batch=20, max_time=1, rng=0)
    assert result.status == Status.MAX_TIME and result.nfev == len(list(tmp_path.glob("started*"))) < 10


def test_a_cluster_that_loses_a_worker_gives_the_same_answer(client, tmp_path):
    serial = minimize(lambda x: float(x @ x), BOUNDS, **RUN)
    marker, doomed = tmp_path / "killed", serial.history.points[10]

    def fun(x):
        if (x == doomed).all() and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    assert minimize(fun, BOUNDS, workers=client, **RUN).history == serial.history and marker.exists()
    client.wait_for_workers(2)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_max_time_holds_on_an_empty_cluster(empty, asynchronous, capsys):
    result = minimize(np.sum, BOUNDS, workers=empty, asynchronous=asynchronous, max_time=0.4)
    assert (result.status, result.nfev, result.success) == (Status.MAX_TIME, 0, False)
    assert capsys.readouterr().err.count("the dask cluster has no workers") == 1


def test_a_late_worker_is_used_and_max_time_holds_once_it_is_gone(empty, capsys):
    def leave(intermediate_result):
        empty.cluster.scale(0)
        while empty.nthreads():
            time.sleep(0.01)

    threading.Timer(0.5, empty.cluster.scale, [1]).start()
    result = minimize(np.sum, BOUNDS, workers=empty, batch=2, max_time=2.5, callback=leave)
    assert (result.status, result.nfev) == (Status.MAX_TIME, 2)
    assert capsys.readouterr().err.count("the dask cluster has no workers") == 2


def test_an_adaptive_cluster_grows_from_nothing(empty):
    def fun(x):
        time.sleep(0.1)
        return float(x @ x)

    def all_are_there(intermediate_result):
        return len(empty.nthreads()) == 3

    empty.cluster.adapt(minimum=0, maximum=3, interval="50ms", target_duration="50ms", wait_count=1000)
    result = minimize(fun, BOUNDS, workers=empty, max_evals=150, callback=all_are_there, rng=0)
    assert result.status == Status.CALLBACK and result.nfev == 3 * result.nit
