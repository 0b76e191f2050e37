import socket
import subprocess
import sys

import pytest

import hepabm
from hepabm.experiments import cluster
from hepabm.experiments.saved.journal import Journal

distributed = pytest.importorskip("distributed")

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

    remote = hepabm.psa("norway", 3, 2, scheduler=client)
    assert remote.to_json() == hepabm.psa("norway", 3, 2).to_json()
    with pytest.raises(hepabm.InputError, match="draw from the priors"):
        wide = {"parameters": {"onset_rate": {"prior": {"normal": {"se": 1}}}}}
        hepabm.psa(hepabm.load("sick-sicker").with_changes(wide), 20, scheduler=client)


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        outcome = cli("run", "single-queue", "--scheduler", address)
    assert outcome.code == 2
    assert f"no Dask scheduler answers at {address}" in outcome.err
