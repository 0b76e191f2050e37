import os
import socket
import subprocess
import sys
import time
from functools import partial

import pytest
from toy import toy

import hepabm
from hepabm.experiments.execution import cluster
from hepabm.experiments.saved.journal import Journal
from hepabm.results.findings import differing_tables

dask, distributed = map(pytest.importorskip, ["dask", "distributed"])

WORKER = "-m distributed.cli.dask_worker --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"


@pytest.fixture
def workers(tmp_path):
    """A client of a scheduler on loopback, and its two worker processes."""
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **where) as local, local.get_client() as client:
        command = [sys.executable, *WORKER.split(), "--dashboard-address", "127.0.0.1:0"]
        command += ["--local-directory", tmp_path / "workers", local.scheduler_address]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_numbers_of_threads(workers, cli, monkeypatch):
    client, processes = workers
    add, done = Journal.add, []

    def add_then_kill(journal, outcome):
        add(journal, outcome)
        done.append(outcome)
        if len(done) == 3:
            processes[0].kill()

    monkeypatch.setattr(Journal, "add", add_then_kill)
    values = ",".join(map(str, range(90, 110)))
    command = f"sweep single-queue --vary livers_per_year={values} --replications 2 --json".split()
    remote = cli(*command, "--scheduler", client.scheduler.address, "--out", "saved").json()
    assert len(done) == 20
    assert len(client.nthreads()) == 1
    assert remote == cli(*command).json()

    tables = {"years": True, "spells": True}
    remote = hepabm.run("centres", 1, scheduler=client, **tables)
    assert not differing_tables(remote, hepabm.run("centres", 1, **tables))

    remote = hepabm.psa("norway", 3, 2, scheduler=client)
    assert remote.to_json() == hepabm.psa("norway", 3, 2).to_json()
    with pytest.raises(hepabm.InputError, match="draw from the priors"):
        wide = {"parameters": {"onset_rate": {"prior": {"normal": {"se": 1}}}}}
        hepabm.psa(hepabm.load("sick-sicker").with_changes(wide), 20, scheduler=client)


@pytest.fixture
def local():
    """A cluster on loopback, with one worker, in this process."""
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    how = {"n_workers": 1, "processes": False, "worker_dashboard_address": "127.0.0.1:0"}
    local = distributed.LocalCluster(**where, **how)
    yield local
    with dask.config.set({"distributed.comm.timeouts.connect": 0.1}):  # the scheduler may be gone
        local.close()


@pytest.mark.slow
def test_a_tasks_own_error_is_not_blamed_on_the_cluster(local, tmp_path):
    with cluster.connected(local.scheduler_address) as client, pytest.raises(FileNotFoundError):
        list(cluster.on_cluster(os.stat, [tmp_path / "absent"], client))


@pytest.mark.slow
def test_it_says_when_no_worker_is_left_and_goes_on_with_a_new_one(local, monkeypatch):
    def tasks():
        local.scale(0)
        while local.scheduler.workers:
            time.sleep(0.01)
        yield -1

    said = []
    monkeypatch.setattr(cluster, "LOOK_SECONDS", 0.05)
    hire = lambda text, file: said.append(text) or local.scale(1)  # noqa: E731
    monkeypatch.setattr(cluster, "print", hire, raising=False)
    with cluster.connected(local.scheduler_address) as client:
        assert list(cluster.on_cluster(abs, tasks(), client)) == [1]
    assert len(said) == 1 and "Waiting for a worker" in said[0]


@pytest.mark.slow
def test_a_lost_scheduler_stops_a_calibration(local, monkeypatch, tmp_path):
    add, done = Journal.add, []

    def add_then_lose(journal, outcome):
        add(journal, outcome)
        done.append(outcome)
        if len(done) == 3:
            local.sync(local.scheduler.close)

    monkeypatch.setattr(Journal, "add", add_then_lose)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    model = toy({"x": 1}, {"only": {"cost": "x"}})
    aim = {"strategy": "only", "group": "all", "outcome": "cost_discounted", "value": 4}
    fit = partial(hepabm.calibrate, model, {"x": (0, 9)}, aim, max_evaluations=9)
    with pytest.raises(hepabm.InputError, match="the cluster failed"):
        fit(scheduler=local.scheduler_address, out=tmp_path)
    assert fit(out=tmp_path).to_json() == fit().to_json()


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        outcome = cli("run", "single-queue", "--scheduler", address)
    assert outcome.code == 2
    assert f"no Dask scheduler answers at {address}" in outcome.err
