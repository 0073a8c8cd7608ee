"""Requests near a stated limit. `benchmarks/limits.py` runs them at full size."""

import csv

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import skerry as sk
from skerry.app.cli import terminal
from skerry.app.sweeps import sweep
from skerry.app.tables import write_csv
from skerry.methods import rational
from skerry.numeric.simulator import estimates

ONE_DEME = "one-deme alpha=1 N=4 s=0.1 --x0 0.5"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("draw line D=5001 theta=0.5 -o it.png", "has 5,001 demes, and a drawing takes up to 5,000"),
        ("draw island theta=0.5 -o it.png", "give D a value"),
        ("exact two-deme theta=0.8 alpha1=1 alpha2=-1 N=1732 s=0.01 --x0 0.5", "3,000,000"),
        ("exact island D=123 theta=0.5 alpha=1 N=3 s=0.01 --x0 0.5", "40,000,000 counts in all states together"),
        (f"simulate {ONE_DEME} --runs 1e9", "100,000,000"),
        (f"simulate {ONE_DEME} --runs 1e400", "far too many"),
        ("sweep one-deme alpha=1 N=4 --x0 0.5 --over s=0:0.1:100001", "a sweep takes up to 100,000 points"),
        ("exact two-deme N=6 theta=0.8 alpha1=1 alpha2=-1 --n0 2,2 --rational", "300 once every parameter has a value"),
        (f"simulate {ONE_DEME} --runs 2.5", "not a whole number"),
        (f"simulate {ONE_DEME} --runs inf", "not a whole number"),
    ],
)
def test_a_refusal_gives_the_true_cause(skerry, command, message):
    assert message in " ".join(skerry(command, status=2).stderr.replace("│", " ").split())


def test_runs_may_have_an_exponent(skerry):
    assert skerry(f"simulate {ONE_DEME} --runs 1.5e3 --json").json["runs"] == 1_500


def centres_of(model):
    ax = sk.plot_network(model, ax=Figure().subplots())
    return np.asarray(ax.collections[-1].get_offsets())


def test_a_large_lattice_is_drawn_in_its_rows():
    x, y = centres_of(sk.lattice(rows=15, columns=30, theta=0.5)).T
    assert (len(set(x)), len(set(y)), len(set(zip(x, y, strict=True)))) == (30, 15, 450)
    assert len(set(y[:30])) == 1


def test_a_long_line_is_drawn_in_order():
    x, y = centres_of(sk.line(D=500, theta=0.5)).T
    assert abs(np.sign(np.diff(x)).sum()) == 499
    assert not y.any()


def test_a_large_ring_is_drawn_round():
    centres = centres_of(sk.ring(D=600, theta=0.5))
    radii = np.hypot(*(centres - centres.mean(axis=0)).T)
    assert radii.min() > 0.8 * radii.max()


def test_the_satellites_of_a_large_hub_stand_apart_around_its_centre():
    centre, *satellites = centres_of(sk.hub(D=450, beta1=3, beta2=1, omega1=0.6, omega2=0.9))
    radius = np.hypot(*(satellites - centre).T).max()
    assert np.hypot(*(np.mean(satellites, axis=0) - centre)) < 0.05 * radius
    assert pdist(satellites).min() > 0.01 * radius


def test_equal_links_that_are_left_out_make_no_deme_a_hub():
    ax = sk.plot_network(sk.island(D=401, theta=0.5), ax=Figure().subplots())
    _, links_at_a_point = np.unique(np.concatenate(ax.collections[0].get_segments()), axis=0, return_counts=True)
    assert (len(links_at_a_point), links_at_a_point.max() < 40) == (401, True)
    assert [text.get_text() for text in ax.texts] == ["the strongest 2,406 of 160,400 links"]


def test_names_in_a_crowd_do_not_cover_each_other():
    model = sk.Model(sk.ring(D=40, theta=0.5).migration, beta=[9, 8, 7, *[1] * 36, 6])
    positions = {name: (k, 0) for k, name in enumerate(model.names)}
    ax = sk.plot_network(model, ax=Figure().subplots(), positions=positions)
    assert [text.get_text() for text in ax.texts] == [model.names[0], model.names[-1]]


def test_an_interrupted_sweep_says_how_to_resume(monkeypatch, tmp_path):
    def one_point(job, waiting):
        yield next(here(job, waiting))
        raise KeyboardInterrupt

    here = sweep._SweepJob.here
    monkeypatch.setattr(sweep._SweepJob, "here", one_point)
    with pytest.raises(sk.Interrupted) as stop:
        sk.sweep(sk.one_deme(alpha=1, N=10), 0.5, over={"s": [0, 0.1]}, save=tmp_path / "it.jsonl", method="paper")
    assert stop.value.result.notes[-1].endswith("it.jsonl; repeat the request to resume")


def test_a_large_sweep_begins_after_a_sample_of_its_points(monkeypatch):
    checked, input_at = [], sweep._SweepJob.input_at

    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(sweep, "_MOST_CHECKED", 20)
    monkeypatch.setattr(sweep._SweepJob, "input_at", lambda job, point: checked.append(point) or input_at(job, point))
    monkeypatch.setattr(sweep._SweepJob, "row", stop)
    with pytest.raises(sk.Interrupted):
        sk.sweep(sk.one_deme(alpha=1), 0.5, over={"s": range(100), "N": range(10, 1_010)}, method="paper")
    assert len(checked) <= 20
    assert {("0", "10"), ("0", "1009"), ("99", "10"), ("99", "1009")} <= set(checked)


def test_an_invalid_point_that_the_sample_missed_costs_only_its_own_row(monkeypatch, tmp_path):
    monkeypatch.setattr(sweep, "_sample_of", lambda plan: [0, 2])
    plan = {"over": {"s": [0, -2, 0.1]}, "using": ["predict", "simulate"], "runs": 10, "save": tmp_path / "it.jsonl"}
    result = sk.sweep(sk.one_deme(alpha=1, N=10), 0.5, **plan)
    assert [row["predict_Q"] is None for row in result.rows] == [False, True, False]
    assert "not valid" in result.rows[1]["warnings"]
    assert "fitness" in result.rows[1]["warnings"]
    assert sk.load_sweep(plan["save"]).rows == result.rows
    assert np.isnan(result.to_xarray().simulate_Q[1])


@pytest.mark.slow
def test_hopeless_rational_functions_are_refused_before_the_long_solve(monkeypatch):
    lengths, arithmetic = [], rational.arithmetic

    def noted(model, most_terms=rational.MAX_TERMS):
        lengths.append(most_terms)
        return arithmetic(model, most_terms)

    monkeypatch.setattr(rational, "arithmetic", noted)
    with pytest.raises(sk.SkerryError, match=r"grow too long.*give values to more of"):
        sk.exact(sk.two_deme(N=5), n0=[2, 2], rational=True)
    assert lengths[-1] < rational.MAX_TERMS


def test_rational_functions_that_are_only_long_are_solved(monkeypatch):
    model = sk.two_deme(alpha1=1, alpha2=-1, N=2)
    monkeypatch.setattr(rational, "_QUICK_TERMS", 30)
    Q = sk.exact(model, n0=[1, 0], rational=True).Q
    values = {"theta": sp.Rational(7, 10), "s": sp.Rational(1, 5)}
    at_a_point = Q.subs({symbol: values[symbol.name] for symbol in Q.free_symbols})
    assert float(at_a_point) == pytest.approx(sk.exact(model.subs(**values), n0=[1, 0]).Q, rel=1e-10)


def test_a_mean_in_parts_is_that_of_all_the_values(monkeypatch):
    monkeypatch.setattr(estimates, "_AT_ONCE", 7)
    values = 1e8 + np.random.default_rng(1).exponential(size=100)
    chosen = np.arange(100) % 3 > 0
    expected = values[chosen].mean(), values[chosen].std(ddof=1) / np.sqrt(chosen.sum())
    assert estimates.SampleMean.of(values, chosen) == pytest.approx(expected, rel=1e-12)


def test_every_run_is_written(skerry, tmp_path):
    result = skerry(f"simulate {ONE_DEME} --runs 50 --seed 1 --csv runs.csv --json").json
    with (tmp_path / "runs.csv").open() as file:
        times = [float(row["time"]) for row in csv.DictReader(file)]
    assert (len(times), np.mean(times)) == (50, pytest.approx(result["T"], rel=1e-12))


def test_a_file_that_fails_halfway_leaves_the_old_one(tmp_path):
    def rows():
        yield from [(k,) for k in range(20_000)]
        raise KeyboardInterrupt

    (tmp_path / "it.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "it.csv", ["k"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_long_table_holds_what_a_short_one_would(skerry, monkeypatch):
    command = "sweep one-deme alpha=1 N=100 --x0 0.5 --over s=0:0.01:5"
    folded = skerry(command).stdout
    monkeypatch.setattr(terminal, "_MOST_FOLDED", 3)
    assert skerry(command).stdout.split() == folded.split()


@pytest.mark.parametrize("command", ["derive hub", f"predict {ONE_DEME}", "draw line D=3 theta=0.5 -o it.png"])
def test_a_command_that_can_be_long_shows_that_it_works(skerry, monkeypatch, command):
    labels, task = [], terminal.Bars.task
    monkeypatch.setattr(
        terminal.Bars, "task", lambda bars, label, *more: labels.append(label) or task(bars, label, *more)
    )
    skerry(command)
    assert labels
