"""Clusters that fail. All of them are started here, on this machine."""

import json
import subprocess
import sys
import threading
import warnings
from contextlib import contextmanager

import pytest
import reference
from distributed import Client, LocalCluster

import skerry as sk
from skerry.app import cluster

MODEL = reference.three_demes(N=10, s=0.1)


@contextmanager
def local_cluster(workers, processes=True):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=workers, processes=processes, **options) as started, Client(started) as client:
        yield client


def test_without_workers_it_says_so_and_waits_for_one(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.1)
    with local_cluster(0, processes=False) as client, warnings.catch_warnings():
        said = []
        warnings.filterwarnings("always", "the Dask scheduler")
        warnings.showwarning = lambda message, *_: (said.append(str(message)), client.cluster.scale(1))
        found = sk.simulate(MODEL, 0.5, runs=300, seed=1, scheduler=client)
    assert sum("has no workers" in message for message in said) == 1
    assert found == sk.simulate(MODEL, 0.5, runs=300, seed=1)


@pytest.mark.slow
def test_a_worker_without_this_skerry_is_named():
    def other_version():
        import skerry

        skerry.__version__ = "0.0.1"

    def without_skerry():
        import sys

        sys.modules["skerry"] = None

    with local_cluster(1) as client:
        for spoil, cause in ((other_version, "it has version 0.0.1"), (without_skerry, "skerry")):
            client.run(spoil)
            with pytest.raises(sk.SkerryError, match=f"cannot run Skerry .*{cause}.*every worker") as failure:
                sk.sweep(MODEL, 0.5, over={"s": [0, 0.1]}, scheduler=client, method="paper")
            assert failure.value.result is None


SCHEDULER = """
import sys
from distributed import LocalCluster
cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
                       dashboard_address=None)
print(cluster.scheduler_address, flush=True)
while sum(prefix.states["memory"] for prefix in list(cluster.scheduler.task_prefixes.values())) < 6:
    __import__("time").sleep(0.05)
__import__("os")._exit(1)
"""


@pytest.mark.slow
def test_a_lost_scheduler_keeps_the_finished_runs(tmp_path):
    """The scheduler dies once a few tasks are done."""
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as scheduler:
        stop = threading.Timer(200, scheduler.kill)
        stop.start()
        words = "simulate two-deme theta=0.8 alpha1=1 alpha2=-1 N=300 s=0.01 --x0 0.5 --runs 200000 --seed 1 --json"
        command = [sys.executable, "-c", "from skerry.app.cli import main; main()", *words.split(), "--csv", "runs.csv"]
        command += ["--scheduler", scheduler.stdout.readline().strip()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
        stop.cancel()
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert done.stderr.splitlines()[-1].startswith("error: the Dask scheduler was lost")
    runs = json.loads(done.stdout)["runs"]
    assert 0 < runs == len((tmp_path / "runs.csv").read_text().splitlines()) - 1 < 200_000
