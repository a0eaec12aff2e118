"""A Dask cluster whose last worker goes while there is still work."""

import pytest

from gridclear.engine.model.errors import ClearingError
from gridclear.replay import cluster as dask

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, local_directory=tmp_path, **local) as cluster:
        yield cluster


def abandoned(cluster):
    outcomes = dask.map_on_cluster(cluster.scheduler_address, abs, iter(range(-9, 0)))
    assert next(outcomes) == 9
    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    return outcomes


def test_the_run_says_so_and_ends(cluster, monkeypatch, caplog):
    outcomes = abandoned(cluster)
    monkeypatch.setattr(dask, "WAIT_SECONDS", 1)
    with pytest.raises(ClearingError, match="no worker for 1 s"):
        list(outcomes)
    assert "the cluster has no worker" in caplog.text


def test_the_run_goes_on_if_a_worker_comes(cluster, monkeypatch):
    outcomes = abandoned(cluster)
    monkeypatch.setattr(dask.logging.getLogger(dask.__name__), "warning", lambda _: cluster.scale(1))
    assert list(outcomes) == [8, 7, 6, 5, 4, 3, 2, 1]
