import importlib
import math
import os
import signal
import sys
from types import SimpleNamespace

import pytest

from baselines.networks import started
from clients.local_ray import loopback_only
from dynclear_baselines import estimate_value
from dynclear_baselines.parallel import map_tasks, run_tasks


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_results_keep_their_order_and_a_tasks_exception_is_raised(n_jobs):
    assert map_tasks(math.sqrt, [9, 1, 4, 0], n_jobs=n_jobs) == [3, 1, 2, 0]
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        map_tasks(math.sqrt, [1, -1], n_jobs=n_jobs)


def test_results_arrive_before_later_tasks_run():
    assert next(run_tasks(lambda number: 1 / number, [2, 0])) == (0, 0.5)


@pytest.mark.parametrize(
    "where", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"backend": "dask"}, {"address": "127.0.0.1:6379"}]
)
def test_bad_arguments_are_refused_at_once(where):
    with pytest.raises(ValueError, match=next(iter(where))):
        run_tasks(abs, [], **where)


def test_a_missing_ray_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ImportError, match=r"dynclear-gym\[ray\]"):
        run_tasks(abs, [], backend="ray")


@pytest.mark.parametrize("where", [None, "", "local"])
def test_ray_starts_no_cluster_unasked(where, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", SimpleNamespace(is_initialized=lambda: False))
    with pytest.raises(ValueError, match="address of a running cluster"):
        run_tasks(abs, [1], backend="ray", address=where)


def test_workers_get_a_module_as_it_is_in_memory(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = "LEVEL = 1\ndef f(_):\n    import late\n    return LEVEL, late.LEVEL, {}"
    for edition in (1, 22):
        (tmp_path / "edited.py").write_text(source.format(edition))
        (tmp_path / "late.py").write_text(f"LEVEL = {edition}")
        edited = importlib.reload(importlib.import_module("edited"))
        edited.LEVEL = -edition
        (tmp_path / "edited.py").write_text(source.format("'saved, but not loaded'"))
        assert set(map_tasks(edited.f, range(4), n_jobs=2)) == {(-edition, edition, edition)}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A cluster on loopback that this process is not connected to."""
    with loopback_only(tmp_path_factory.mktemp("home")):
        from ray.cluster_utils import Cluster

        head = {"num_cpus": 2, "include_dashboard": False, "object_store_memory": 2**28}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        try:
            assert cluster.address.startswith("127.0.0.1:")
            yield cluster.address
        finally:
            cluster.shutdown()


@pytest.mark.clients
def test_ray_gives_the_serial_estimate(address):
    state = started("Crisis", n_nodes=10).state
    remote = estimate_value(state, episodes=4, backend="ray", address=address)
    assert remote == estimate_value(state, episodes=4)


@pytest.mark.clients
def test_ray_survives_a_killed_worker_but_not_a_task_that_always_kills_it(address, tmp_path):
    def square(number):
        marker = tmp_path / "killed"
        if number < 0 or (number == 2 and not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 36 // number**2

    where = {"backend": "ray", "address": address, "n_jobs": 2}
    assert map_tasks(square, [1, 2, 3, 6], **where) == [36, 9, 4, 1]
    assert (tmp_path / "killed").exists()
    with pytest.raises(ZeroDivisionError):
        map_tasks(square, [0], **where)
    with pytest.raises(ChildProcessError, match="Ray could not finish"):
        map_tasks(square, [-1], **where)
