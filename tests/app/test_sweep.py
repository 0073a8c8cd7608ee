import csv
import json
import os
import signal
import threading
import time

import pytest
import reference
from distributed import Client, LocalCluster

import skerry as sk

MODEL = reference.model("asymmetric")
PLAN = {"x0": 0.25, "over": {"s": [0, 0.05, 0.1], "N": [4, 8]}, "using": ["predict", "exact", "simulate"], "runs": 200}


def test_a_sweep_holds_each_verbs_results(tmp_path):
    result = sk.sweep(MODEL, **PLAN, seed=1)
    point, model = result.to_xarray().sel(s=0.05, N=8), MODEL.subs(s=0.05, N=8)
    assert (point.predict_Q, point.exact_T) == (sk.predict(model, 0.25).Q, sk.exact(model, 0.25).T)
    assert point.simulate_T == sk.simulate(model, 0.25, runs=200, seed=int(point.simulate_seed)).T
    result.to_csv(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert [float(row["exact_Q"]) for row in csv.DictReader(file)] == [row["exact_Q"] for row in result.rows]
    assert len(sk.plot_sweep(result, "T").containers) == 2


def test_it_resumes_after_a_kill_with_identical_results(tmp_path):
    path = tmp_path / "saved.jsonl"
    whole = sk.sweep(MODEL, **PLAN, save=path)
    lines = path.read_text().splitlines(keepends=True)
    assert json.loads(lines[0])["skerry"] == sk.__version__
    path.write_text("".join(lines[:3]) + lines[3][:40])
    assert sk.load_sweep(path).rows == whole.rows[:2]
    assert sk.sweep(MODEL, **PLAN, save=path).rows == whole.rows == sk.load_sweep(path).rows


def test_another_sweeps_file_is_left_alone(tmp_path):
    path = tmp_path / "saved.jsonl"
    sk.sweep(MODEL.subs(N=4), 0.5, over={"s": [0]}, save=path, method="paper")
    before = path.read_text()
    with pytest.raises(sk.SkerryError, match="differs in its model"):
        sk.sweep(MODEL.subs(N=6), 0.5, over={"s": [0]}, save=path, method="paper")
    assert path.read_text() == before
    path.write_text(before.replace('"version": 2', '"version": 3'))
    with pytest.raises(sk.SkerryError, match="upgrade"):
        sk.load_sweep(path)


def test_format_version_1_stays_readable():
    saved = sk.load_sweep(reference.ROOT / "tests/stored/sweep_1.jsonl")
    assert [row["exact_Q"] for row in saved.rows] == pytest.approx([0.04761904762, 0.04240817039], rel=1e-10)


def test_a_bad_point_is_refused_before_any_work(tmp_path):
    with pytest.raises(sk.SkerryError, match="fitness"):
        sk.sweep(MODEL.subs(N=4), 0.5, over={"s": [0, 2]}, save=tmp_path / "saved.jsonl")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_returns_the_local_result():
    model, plan = reference.three_demes(N=60), {"x0": 0.5, "using": ["simulate"], "runs": 2000, "seed": 1}
    over = {"s": [k / 1000 for k in range(12)]}
    local = sk.sweep(model, over=over, **plan)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        address, victim = client.run(os.getpid).popitem()
        killed = []

        def kill_midway():
            deadline = time.monotonic() + 100
            while not killed and time.monotonic() < deadline:
                if len(client.processing()[address]) and any(len(keys) > 2 for keys in client.has_what().values()):
                    os.kill(victim, signal.SIGKILL)
                    killed.append(victim)

        killer = threading.Thread(target=kill_midway)
        killer.start()
        remote = sk.sweep(model, over=over, **plan, scheduler=client)
        assert killed
        killer.join()
        assert remote.rows == local.rows
        one = sk.simulate(model.subs(s=0), 0.5, runs=1000, seed=2, scheduler=cluster.scheduler_address)
    assert list(one.times) == list(sk.simulate(model.subs(s=0), 0.5, runs=1000, seed=2).times)


def test_a_point_that_a_method_refuses_does_not_end_the_sweep():
    model = sk.two_deme(theta=0.999, alpha1=1, alpha2=-1, N=10)
    result = sk.sweep(model, n0=[0, 1], over={"s": [0.9, 0]}, using=["predict", "exact"], method="refined", order=2)
    refused, neutral = result.rows
    assert (refused["predict_Q"], refused["exact_Q"]) == (None, sk.exact(model.subs(s=0.9), n0=[0, 1]).Q)
    assert "predict gave no result: selection is too strong" in refused["warnings"]
    assert neutral["predict_Q"] == pytest.approx(0.05, rel=1e-12)


@pytest.mark.parametrize("option", [{"method": "best"}, {"order": 99}, {"runs": 0}, {"max_time": -1}, {"threads": 0}])
def test_a_bad_option_does(option):
    with pytest.raises(sk.SkerryError, match=next(iter(option))):
        sk.sweep(MODEL.subs(N=4), 0.5, over={"s": [0]}, using=["predict", "simulate"], **option)
