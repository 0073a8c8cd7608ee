"""The numbers that reports and plots work out for themselves, and the labels that say what those are."""

import re

import numpy as np
import pytest
import reference
from matplotlib.figure import Figure
from reference import LOPSIDED, RACE, reactions

import skerry as sk
from skerry.app.plots import plot_check
from skerry.app.verbs import check
from skerry.methods import initial_frequencies
from skerry.methods.initial_frequencies import PredictedCurve

ONE_DEME = sk.one_deme(alpha=1, N=10, s=0.1)


@pytest.fixture
def ax():
    return Figure().subplots()


def row(result, label):
    """Return the line of a report that begins with the label."""
    return next(line for line in repr(result).splitlines() if line.startswith(label))


def percentages(line):
    return [float(text) / 100 for text in re.findall(r"([-+]?[\d.]+)%", line)]


def test_a_prediction_prints_its_errors_as_percentages():
    result = sk.predict(reference.three_demes(N=30, s=0.05), 0.3, method="paper")
    assert percentages(row(result, "Q ")) == pytest.approx([result.validity.Q_error], rel=0.05)
    assert "absorption time, in births" in row(result, "T ")


def test_without_a_chain_the_gaps_are_from_the_simulation_with_its_error(monkeypatch, ax):
    monkeypatch.setattr(check, "MAX_STATES", 2)
    result = sk.check(ONE_DEME, 0.3, runs=400, seed=1)
    theory, runs = result.predict, result.simulate
    expected = [theory.Q / runs.Q - 1, runs.Q_se / runs.Q, theory.T / runs.T - 1, runs.T_se / runs.T]
    assert percentages(row(result, "paper against the simulation")) == pytest.approx(expected, abs=5e-4)
    plot_check(result, "Q", ax, ONE_DEME)
    assert ax.containers[0].lines[0].get_xydata().tolist() == [[pytest.approx(0.3), runs.Q]]


def test_unfinished_runs_give_bounds_and_no_verdict():
    result = sk.check(ONE_DEME, 0.3, runs=200, seed=1, max_time=40)
    runs = result.simulate
    fixed, lost = np.mean(runs.outcomes == 1), np.mean(runs.outcomes == 0)
    assert 0 < fixed < fixed + lost < 1
    assert f"between {fixed:.4g} and {1 - lost:.4g}" in runs.warnings[0]
    assert f"above {runs.times.mean():.6g}" in row(result, "simulation")
    assert not any("simulator" in verdict.what for verdict in result.agreement)


def test_a_band_shows_the_errors_of_the_auto_method(ax, monkeypatch):
    monkeypatch.setattr(
        initial_frequencies, "by_the_best", lambda _model, _quantity, z0: PredictedCurve(z0, 2 * z0, 0 * z0 + 0.25)
    )
    sk.plot_fixation(ONE_DEME, ax=ax)
    z0, edge = ax.collections[0].get_paths()[0].vertices.T
    assert set((edge[z0 > 0] / z0[z0 > 0]).round(12)) == {1.5, 2.5}
    assert ax.lines[0].get_label() == "prediction (may be off by up to 25%)"


def test_simulated_points_stand_at_the_frequency_of_whole_individuals(ax):
    sk.plot_fixation(ONE_DEME.subs(N=13), ax=ax, method="paper", runs=20, seed=5)
    z0, Q = ax.containers[0].lines[0].get_xydata().T
    assert z0 * 13 == pytest.approx([1, 3, 4, 5, 6.5, 8, 9, 10, 12], abs=0.5 + 1e-9)
    assert z0 * 13 == pytest.approx((z0 * 13).round())
    assert Q[2] == sk.simulate(ONE_DEME.subs(N=13), 0.3, runs=20, seed=7).Q


def test_discs_have_the_sizes_and_reproductive_values_of_their_demes(ax):
    model = reference.three_demes(N=10, s=0)
    discs = sk.plot_network(model, ax=ax).collections[-1]
    beta = np.array(model.beta, float).ravel()
    assert discs.get_sizes() / discs.get_sizes()[0] == pytest.approx(beta / beta[0])
    assert discs.get_array().tolist() == pytest.approx(sk.predict(model, 0.5, method="paper").u)


@pytest.mark.parametrize(
    ("model", "unit"),
    [
        (sk.Model(LOPSIDED, [1, 2], [1, -1], 4), "births"),
        (sk.Model(LOPSIDED, [1, 2], [1, -1], 4, cycle="wright-fisher"), "generations"),
        (reactions(RACE).subs(r1=1, r2=3, N=6), "the unit of the rates"),
    ],
)
def test_a_sweep_knows_its_unit_of_time_also_when_loaded(model, unit, tmp_path):
    fresh = sk.sweep(model, 0.5, over={"s": [0]}, method="paper", save=tmp_path / "it.jsonl")
    for result in (fresh, sk.load_sweep(tmp_path / "it.jsonl")):
        assert sk.plot_sweep(result, "T", ax=Figure().subplots()).get_ylabel() == f"absorption time $T$ ({unit})"


def test_the_name_of_a_file_does_not_set_the_unit_of_time(ax, tmp_path):
    sk.save(sk.Model(LOPSIDED, [1, 2], [1, -1], 4), tmp_path / "reactions.toml")
    result = sk.sweep(sk.load(tmp_path / "reactions.toml"), 0.5, over={"s": [0]}, method="paper")
    assert sk.plot_sweep(result, "T", ax=ax).get_ylabel().endswith("(births)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sk.plot_fixation(ONE_DEME, up_to=2), "at most 1"),
        (lambda: sk.plot_fixation(ONE_DEME, "Ne"), "quantity"),
        (lambda: sk.plot_phase_portrait(ONE_DEME), "two demes"),
        (lambda: sk.plot_stability(ONE_DEME, {"s": [0, 1]}), "two parameters"),
        (lambda: sk.plot_network(sk.two_deme()), "no value for theta"),
        (lambda: sk.plot_network(sk.two_deme(theta=0.8), positions={"1": (0, 0)}), "nothing for '2'"),
        (lambda: sk.sweep(ONE_DEME, 0.5, over={"s": []}), "lists of values"),
        (lambda: sk.sweep(ONE_DEME, 0.5, over={"s": ["sqrt(2)"]}), "plain numbers"),
        (lambda: sk.sweep(ONE_DEME, 0.5, over={"s": [0]}, using=["check"]), "verb"),
        (lambda: sk.simulate(ONE_DEME, 0.5, grid=[2, 1]), "times that rise"),
        (lambda: sk.trajectory(ONE_DEME, 0.5, [2, 1]), "list that rises"),
        (lambda: sk.exact(ONE_DEME, 0.5, rational=True, digits=20), "leave digits out"),
        (lambda: sk.fixation_time(0.5, N=10, s=0, a1=1, b1=1, given="both"), "fixation, loss"),
        (lambda: sk.fixation_probability([0.1, 0.2], N=[1, 2, 3], s=0, a1=1, b1=1), "do not broadcast"),
        (lambda: sk.latex(ONE_DEME), "derive"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(call, message):
    with pytest.raises(sk.SkerryError, match=message):
        call()
