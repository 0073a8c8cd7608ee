"""A user's own process gets every verb: a seed bank, and a star of single individuals."""

import pickle
import signal
import threading
from pathlib import Path

import biology
import numpy as np
import pytest
import reference
import sympy as sp
from distributed import Client
from scipy.linalg import expm

import skerry as sk

N, K, c, s, mu, plants, seeds = sp.symbols("N K c s mu plants seeds")
KEYS = ("Q", "T", "T_fixation", "T_loss")


def seed_bank(fitness=1 + s, mutation=0):
    plant, seed = plants / N, seeds / (K * N)
    parent = fitness * plant / (fitness * plant + 1 - plant)
    offspring = parent * (1 - mutation) + (1 - parent) * mutation
    transitions = [
        ({plants: 1}, offspring * (1 - plant)),
        ({plants: -1}, (1 - offspring) * plant),
        ({plants: 1, seeds: -1}, c * (1 - plant) * seed),
        ({plants: -1, seeds: 1}, c * plant * (1 - seed)),
    ]
    return sk.Process({plants: N, seeds: K * N}, transitions)


def star(leaves, mutation=0):
    centre, *others = everyone = sp.symbols(f"n0:{leaves + 1}")
    total, transitions = sum(1 + s * n for n in everyone), []
    for leaf in others:
        for parent, victim, neighbours in ((centre, leaf, leaves), (leaf, centre, 1)):
            transitions.append(({victim: 1}, (1 + s) * parent * (1 - victim) / (neighbours * total)))
            transitions.append(({victim: -1}, (1 - parent) * victim / (neighbours * total)))
    if mutation:
        transitions += [
            ({n: step}, mutation * fraction) for n in everyone for step, fraction in ((1, 1 - n), (-1, 2 * n))
        ]
    return sk.Process(dict.fromkeys(everyone, 1), transitions)


BANK = seed_bank().subs(N=8, K=2, c=0.3, s=0.2)
CASES = {
    "seed bank": (BANK, lambda s: biology.SeedBank(8, 2, 0.3, s), [2, 1]),
    "star": (star(4).subs(s=0.2), lambda s: biology.Star(4, s), [0, 1, 0, 0, 0]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_simulator_and_the_chain_follow_the_biology(case):
    process, plain, n0 = CASES[case]
    truth, chain = plain(0.2).absorption(n0), sk.exact(process, n0=n0)
    runs = sk.simulate(process, n0=n0, runs=20_000, seed=1)
    for key in KEYS:
        assert chain[key] == pytest.approx(truth[key], rel=1e-10)
        assert abs(runs[key] - truth[key]) < 4 * runs[f"{key}_se"]


@pytest.mark.parametrize("case", CASES)
def test_a_sweep_is_saved_and_resumed(case, tmp_path):
    process, plain, n0 = CASES[case]
    options = {"n0": n0, "over": {"s": [-0.1, 0.3]}, "using": ["predict", "exact", "simulate"], "runs": 4_000}
    found = sk.sweep(process, **options, seed=1, save=tmp_path / "sweep.jsonl")
    for row in found.rows:
        assert row["exact_Q"] == pytest.approx(plain(row["s"]).absorption(n0)["Q"], rel=1e-10)
        assert abs(row["simulate_Q"] - row["exact_Q"]) < 4 * row["simulate_Q_se"]
        assert row["predict_Q"] == pytest.approx(row["exact_Q"], rel=1e-10)
    assert sk.load_sweep(tmp_path / "sweep.jsonl") == found
    assert sk.sweep(process, **options, save=tmp_path / "sweep.jsonl") == found


@pytest.mark.parametrize("case", CASES)
def test_it_is_saved_and_read_back_with_its_parameters_apart(case, tmp_path):
    process, plain, n0 = CASES[case]
    sk.save(process, tmp_path / "first.toml")
    loaded = sk.load(tmp_path / "first.toml")
    sk.save(loaded, tmp_path / "second.toml")
    assert (tmp_path / "first.toml").read_text() == (tmp_path / "second.toml").read_text()
    assert sk.exact(loaded, n0=n0).T == pytest.approx(sk.exact(process, n0=n0).T, rel=1e-13)
    changed = sk.exact(sk.load(tmp_path / "first.toml", s=0.5), n0=n0)
    assert changed.Q == pytest.approx(plain(0.5).absorption(n0)["Q"], rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_check_tests_the_chain_by_simulation(case):
    process, _, n0 = CASES[case]
    found = sk.check(process, n0=n0, seed=1)
    assert (found.ok, sum("simulator" in verdict.what for verdict in found.agreement)) == (True, 2)
    assert (found.predict is None) == (case == "star")
    assert "simulation (2,000 runs" in repr(found)


def test_plots_of_a_process_give_its_own_unit_of_time():
    assert "the unit of the rates" in sk.plot_fixation(BANK, "T", method="paper").get_ylabel()


def test_a_check_with_no_diffusion_is_plotted(skerry):
    sk.save(CASES["star"][0], "star.toml")
    assert skerry("check star.toml --mutant-in n1 --seed 1 --json --plot star.png").json["predict"] is None
    assert Path("star.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_every_command_takes_the_file_of_a_process(skerry):
    path = reference.ROOT / "examples/seed_bank.toml"
    truth = biology.SeedBank(8, 2, 0.5, 0.02).absorption([2, 4])
    checked = skerry("check --x0 0.25 --seed 1 --json --plot check.png", path, "N=8").json
    assert checked["exact"]["Q"] == pytest.approx(truth["Q"], rel=1e-10)
    skerry("save -o copy.toml", path, "N=8")
    assert skerry("simulate copy.toml --x0 0.25 --runs 2000 --seed 1 --json").json == checked["simulate"]
    assert skerry("derive copy.toml --json --latex copy.tex").json["coefficients"]["a1"] == "1/3"
    skerry("sweep copy.toml --x0 0.25 --over c=0.1,1 --with exact -o swept.csv")
    skerry("export copy.toml -o copy.c")
    assert "no network" in skerry("draw copy.toml -o copy.png", status=2).output
    assert "mutation in both directions" in skerry("stationary copy.toml", status=2).output
    assert "would overwrite" in skerry("save copy.toml -o copy.toml", status=2).output


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 6", 'format = "6"', "without quotes"),
        ("format = 6", "format = 6\nalpha = 1", "alpha is for a network"),
        ('sizes = { plants = "N", seeds = "K*N" }', "sizes = [1, 2]", "the size of each count"),
        ("{ plants = 1 }, rate", "{ plants = 1 }, rates", "transition 1 must have"),
        ("format = 6", "format = 6\nq = 1", "goes under [parameters]"),
        ('"c * (1 - plants', '"c * (1 - plant', 'did you mean the count "plants"'),
        ("{ plants = -1 }", "{ plant = -1 }", "did you mean plants"),
        ("{ plants = -1 }", "{ plants = -0.5 }", "whole numbers"),
        ('"c * (1', "\"__import__('os') * (1", "rate of transition 3"),
    ],
)
def test_a_broken_file_names_its_fault(old, new, message, skerry):
    Path("broken.toml").write_text((reference.ROOT / "examples/seed_bank.toml").read_text().replace(old, new))
    assert message in skerry("exact broken.toml --x0 0.5", status=2).output


def test_parameters_above_the_transitions_are_pointed_out(skerry):
    Path("upset.toml").write_text("format = 3\nsizes = { n = 5 }\n[parameters]\ntransitions = []")
    assert "to the end of the file" in skerry("exact upset.toml --x0 0.4", status=2).output


def test_requests_that_do_not_suit_a_star_get_a_remedy():
    process = CASES["star"][0]
    with pytest.raises(sk.SkerryError, match="--mutant-in"):
        sk.exact(process, 0.2)
    assert "--with exact" in sk.sweep(process, mutant_in="n1", over={"s": [0, 1]}, method="paper").warnings[-1]
    with pytest.raises(sk.SkerryError, match="no life cycle"):
        process.subs(cycle=1)
    with pytest.raises(sk.SkerryError, match="positive"):
        process.subs(N=0)


@pytest.mark.parametrize(("values", "scale"), [([0.01, 0.1, 1], "log"), ([0.01, 0.5, 1], "linear")])
def test_the_plot_of_a_sweep_has_a_key_and_the_scale_of_its_grid(values, scale):
    ax = sk.plot_sweep(
        sk.sweep(BANK, 0.5, over={"c": values, "s": [0, 0.1]}, using=["predict", "exact"], method="paper")
    )
    assert ax.get_xscale() == scale
    assert [text.get_text() for text in ax.get_legend().texts][:4] == ["$s = 0$", "$s = 0.1$", "theory", "exact chain"]


@pytest.mark.slow
def test_one_seed_gives_the_same_runs_on_threads_and_on_a_cluster():
    one, three = (sk.simulate(BANK, 0.5, runs=700, seed=5, threads=k) for k in (1, 3))
    with Client(processes=True, n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        far = sk.simulate(BANK, 0.5, runs=700, seed=5, scheduler=client)
        swept = sk.sweep(BANK, 0.5, over={"s": [0, 0.1]}, using=["simulate"], seed=1, scheduler=client)
    assert list(one.times) == list(three.times) == list(far.times)
    assert swept == sk.sweep(BANK, 0.5, over={"s": [0, 0.1]}, using=["simulate"], seed=1)
    assert sk.exact(pickle.loads(pickle.dumps(BANK)), 0.5) == sk.exact(BANK, 0.5)


@pytest.mark.slow
def test_an_interrupt_keeps_the_runs_that_had_begun():
    sk.simulate(BANK, 0.5, runs=1)  # compiled before the clock starts
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background would ignore it
    timer = threading.Timer(2, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(sk.Interrupted) as stop:
        sk.simulate(BANK.subs(N=10**6, s=0), 0.5, runs=2, max_time=1e10, seed=1)
    assert stop.value.result.unfinished == stop.value.result.runs


def test_trajectories_follow_the_mean_of_the_chain():
    states, L = biology.SeedBank(8, 2, 0.3, 0.2).generator()
    expected = expm(20 * L)[states.index((8, 0))] @ np.array(states)
    paths = sk.simulate(BANK, n0=[8, 0], runs=5_000, seed=1, grid=[0, 20]).trajectories
    assert (paths[:, 0] == [8, 0]).all()
    assert (abs(paths[:, 1].mean(axis=0) - expected) < 4 * paths[:, 1].std(axis=0) / 5_000**0.5).all()


def test_the_stationary_distribution_of_a_seed_bank():
    process = seed_bank(mutation=mu).subs(N=8, K=2, c=0.3, s=0.1, mu=0.05)
    states, probability = biology.SeedBank(8, 2, 0.3, 0.1, 0.05).stationary()
    found = sk.stationary(process, runs=100, seed=1)
    assert found.exact.mean == pytest.approx(probability @ states.sum(axis=1) / 24, rel=1e-9)
    assert abs(found.simulate.mean - found.exact.mean) < 4 * found.simulate.mean_se
    with pytest.raises(sk.SkerryError, match="stationary"):
        sk.simulate(process, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("fitness", [1 + s, 1 + s * sp.exp(-plants / N)], ids=["polynomial", "not polynomial"])
def test_the_predicted_stationary_distribution_is_the_limit_of_the_chains(fitness):
    gaps = []
    for size in (20, 80):
        found = sk.stationary(seed_bank(fitness, mu).subs(N=size, K=1, c=1, s=2 / size, mu=0.7 / size))
        gaps.append([abs(found.predict[key] - found.exact[key]) for key in ("mean", "heterozygosity")])
    assert (np.array(gaps[1]) < np.array(gaps[0]) / 3).all()


def test_the_stationary_distribution_of_a_star_needs_no_diffusion():
    found = sk.stationary(star(3, mutation=mu).subs(s=0, mu=0.01), runs=100, seed=1)
    assert (found.predict, found.exact.mean) == (None, pytest.approx(1 / 3, rel=1e-9))
    assert abs(found.simulate.mean - 1 / 3) < 4 * found.simulate.mean_se


def test_stationary_runs_go_on_until_a_slow_bank_has_filled():
    process = sk.Process(
        {"p": 10, "q": 30},
        [
            ({"p": 1}, "1.3*p*(1 - p/10) + (10 - p)/20"),
            ({"p": -1}, "p*(1 - p/10) + p/20"),
            ({"p": 1, "q": -1}, "(1 - p/10)*q/600"),
            ({"p": -1, "q": 1}, "p*(1 - q/30)/200"),
        ],
    )
    found = sk.stationary(process, runs=200, seed=1)
    assert (found.warnings, found.simulate.mean_se < 0.005) == ((), True)
    assert abs(found.simulate.mean - found.exact.mean) < 4 * found.simulate.mean_se


def test_stationary_warns_where_selection_has_two_basins():
    game = sk.one_deme(alpha="3*x - 1", N=100, s=0.9, mutation_to_A=0.002, mutation_to_B=0.02)
    found = sk.stationary(game, runs=20, seed=1)
    assert found.predict.mean == pytest.approx(found.exact.mean, abs=0.02)
    (of_runs,) = found.warnings
    assert "has not reached the stationary distribution" in of_runs


def test_a_single_stationary_run_is_taken():
    found = sk.stationary(star(3, mutation=mu).subs(s=0, mu=0.01), runs=1, seed=1).simulate
    assert (found.shares.sum(), found.mean_se) == (pytest.approx(1), None)


def test_a_rate_that_is_zero_is_simulated_as_zero():
    """In doubles, 49 * (1/49) is not 1."""
    rate = "sqrt(n/N*(1 - n/N))"
    process = sk.Process({"n": "N"}, [({"n": 1}, rate), ({"n": -1}, rate)]).subs(N=49)
    runs = sk.simulate(process, n0=[10], seed=1)
    assert abs(runs.T - sk.exact(process, n0=[10]).T) < 4 * runs.T_se
    stuck = "n*(1000 - n)*(1 - n/49)**2"
    with pytest.raises(sk.SkerryError, match="came to n=49"):
        sk.simulate(one_count(stuck, stuck), n0=[45], runs=100, seed=1)


def one_count(gain, loss):
    return sk.Process({"n": 1_000}, [({"n": 1}, gain), ({"n": -1}, loss)])


@pytest.mark.parametrize(
    ("gain", "loss", "message"),
    [
        ("n*(1000 - n)*((n - 333)**2 - 1/2)", "n*(1000 - n)*(n - 333)**2", "is negative at n=333"),
        ("n*(1000 - n)*(n - 333)**2", "n*(1000 - n)*(n - 333)**2", "came to n=333"),
        ("n*(1000 - n)/(n - 333)**2", "n*(1000 - n)/(n - 333)**2", "is undefined at n=333"),
        ("n", "n*(1000 - n)", "must vanish"),
    ],
)
def test_a_run_that_meets_a_faulty_rate_names_the_state(gain, loss, message):
    with pytest.raises(sk.SkerryError, match=message):
        sk.simulate(one_count(gain, loss), n0=[334], runs=100, seed=1)


def test_a_rate_that_doubles_cannot_hold_is_not_simulated_but_is_still_checked():
    rate = "(exp(n/10**15) - 1)*(1000 - n)"
    with pytest.raises(sk.SkerryError, match="loses its digits"):
        sk.simulate(one_count(rate, rate), 0.5)
    found = sk.check(one_count(rate, rate), 0.5)
    assert (found.exact.Q, found.simulate) == (pytest.approx(0.5, rel=1e-9), None)
