"""The default method: its choice among the others, the errors that it claims, and how its results are shown."""

import csv
import math
import pickle

import numpy as np
import pytest
import reference
from matplotlib.figure import Figure

import skerry as sk
from skerry.methods.predictors.auto import auto
from skerry.methods.predictors.auto.choice import BestValues, Candidate
from skerry.methods.predictors.auto.routes import Routes
from skerry.model import initial_state
from skerry.model.builders.definition import with_values

# Simulated to 1%: a sparse network of five demes, with one mutant in the fourth.
FIVE = sk.Model(
    [
        [0.958042, 0.010967, 0.0, 0.01764, 0.03604],
        [0.00901, 0.973054, 0.000951, 0.010205, 0.0],
        [0.010502, 0.015979, 0.980718, 0.002839, 0.0],
        [0.0, 0.0, 0.018331, 0.956487, 0.0],
        [0.022446, 0.0, 0.0, 0.012829, 0.96396],
    ],
    [1.5, 1.5, 1.5, 1, 1],
    [0.99, 0.93, 0.98, 0.41, 0.42],
    N=30,
    s=0.0665,
)
FIVE_Q, FIVE_T = 0.0489685, 2192.43

# Simulated to 0.6%: a recessive allele in four diploid demes, with one mutant in the first.
RECESSIVE = sk.Model(
    [
        [0.97439, 0.01191, 0.0072, 0.0],
        [0.0, 0.97894, 0.01192, 0.0],
        [0.0, 0.0, 0.98088, 0.01396],
        [0.02561, 0.00915, 0.0, 0.98604],
    ],
    [1, 1.5, 1, 1],
    [0.59, 0.85, 0.54, 0.77],
    N=10,
    s=0.119,
    cycle="wright-fisher",
    ploidy=2,
    dominance=0,
)
RECESSIVE_Q, RECESSIVE_T = 0.02995469, 14.44614621
QUANTITIES = ("Q", "T", "T_fixation", "T_loss")


def test_a_quick_chain_is_the_answer():
    model = reference.model("asymmetric", N=20, s=0.1)
    found, truth = sk.predict(model, n0=[0, 1]), sk.exact(model, n0=[0, 1])
    assert {found.methods[key] for key in (*QUANTITIES, "Q_mutant")} == {"exact"}
    assert [found[key] for key in QUANTITIES] == [truth[key] for key in QUANTITIES]
    assert [*found.Q_mutant, found.validity.T_error] == [sk.exact(model, n0=[1, 0]).Q, truth.Q, 0]


@pytest.mark.slow
def test_the_default_keeps_the_fields_of_the_papers_method_which_order_and_digits_choose():
    model = reference.model("asymmetric", N=20, s=0.1)
    found, paper = sk.predict(model, 0.5), sk.predict(model, 0.5, method="paper")
    assert found.method == "auto"
    for key in ("coefficients", "lambda2", "Ne", "z0", "u"):
        assert found.to_dict()[key] == paper.to_dict()[key]
    assert [sk.predict(model, 0.5, **option).method for option in ({"order": 1}, {"digits": 20})] == ["paper"] * 2


def test_a_well_separated_model_needs_no_dearer_route_than_the_papers():
    model = reference.model("asymmetric", N=5_000, s=1e-4)
    found = sk.predict(model, 0.3)
    assert (found.methods.Q, found.Q, found.warnings) == ("paper", sk.predict(model, 0.3, method="paper").Q, ())


def test_a_frequency_between_whole_individuals_keeps_a_neutral_alleles_Q():
    found = sk.predict(sk.Model([[0.99, 0.03], [0.01, 0.97]], sizes=[7, 12], s=0), x0=0.33)
    assert (found.Q, found.methods.T) == (pytest.approx(0.33, rel=1e-10), "exact")


@pytest.mark.slow
@pytest.mark.parametrize("s", [2.5, -0.6])
def test_strong_selection_in_a_deme_too_large_for_the_chain(s):
    """Moran's Q from n copies is (1 - r**-n)/(1 - r**-N)."""
    N, r = 10**7, 1 + s
    n = 1 if s > 0 else N - 2
    found = sk.predict(sk.one_deme(alpha=1, N=N, s=s), n0=[n])
    assert found.Q == pytest.approx(1 - 1 / r if s > 0 else r**2, rel=1e-3)


@pytest.mark.slow
def test_a_network_too_large_for_the_chain():
    found = sk.predict(FIVE, mutant_in="4")
    assert [found.Q, found.T] == [pytest.approx(FIVE_Q, rel=0.03), pytest.approx(FIVE_T, rel=0.04)]
    assert max(*(found.validity[f"{key}_error"] for key in QUANTITIES), *found.validity.Q_mutant_error) < 0.03


@pytest.mark.slow
def test_the_last_resort_is_a_simulation_with_its_standard_error():
    found = sk.predict(RECESSIVE, mutant_in="1")
    assert (found.methods.Q, found.methods.T, found.warnings) == ("simulate", "simulate", ())
    assert 0.01 < found.validity.Q_error <= 0.015
    assert found.Q == pytest.approx(RECESSIVE_Q, rel=3 * math.hypot(found.validity.Q_error, 0.006))
    assert found.T == pytest.approx(RECESSIVE_T, rel=3 * math.hypot(found.validity.T_error, 0.004))
    assert found.Q_mutant[0] == found.Q
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


@pytest.mark.slow
def test_a_budget_ends_at_the_same_run_with_any_number_of_threads(monkeypatch):
    model = with_values(RECESSIVE)
    monkeypatch.setattr(auto, "BUDGET", 3e7)
    initial = initial_state.from_arguments(model, mutant_in="1")
    one, three = (auto.Auto(Routes(model, initial, threads), is_brief=True).estimate(initial) for threads in (1, 3))
    assert one.sources["Q"] == "simulate"
    assert one.measures.Q_error > 0.02  # so the budget ended it
    assert (one.fate, one.notes) == (three.fate, three.notes)


def test_a_number_that_no_method_supports_is_null_with_its_reason():
    found = sk.predict(sk.two_deme(theta=0.99, alpha1=1, alpha2=-1, N=2000, s=0.1), n0=[1, 0])
    assert (found.T, found.methods.T, found.to_dict()["log_T"]) == (None, None, None)
    assert found.Q is None
    assert "no useful question" in found.warnings[0]
    assert found.establishment[0] == pytest.approx(0.08, abs=0.005)


@pytest.mark.slow
def test_a_harmful_recessive_has_Q_zero_and_one_time():
    model = sk.one_deme(alpha=1, N=1500, s=-0.9, cycle="wright-fisher", ploidy=2, dominance=0)
    found, truth = sk.predict(model, mutant_in="1"), sk.simulate(model, mutant_in="1", runs=200_000, seed=1)
    assert (found.Q, found.log_Q, found.T) == (0, None, found.T_loss)
    assert found.T == pytest.approx(truth.T, rel=3 * math.hypot(found.validity.T_error, truth.T_se / truth.T))
    assert not any("use log_Q" in text for text in (*found.notes, *found.warnings))


@pytest.mark.slow
def test_generations_are_simulated_at_any_N():
    """A mutant's T is mostly the time to flood the deme downstream, which no theory has."""
    model = sk.Model([[0.998, 0], [0.002, 1]], sizes=[10**6, 3 * 10**6], alpha=[1, 0], s=0.1, cycle="wright-fisher")
    found, truth = sk.predict(model, mutant_in="1"), sk.simulate(model, mutant_in="1", runs=5_000, seed=1)
    assert found.T == pytest.approx(truth.T, rel=3 * math.hypot(found.validity.T_error, truth.T_se / truth.T))


def test_migration_at_the_edge_of_doubles():
    model = sk.two_deme(theta=1 - 2**-53, alpha1=1, alpha2=-0.4, N=8, s=0.05)
    assert sk.predict(model, 0.5).Q == sk.exact(model, 0.5).Q
    assert sk.predict(model, 0.5, method="paper").validity.T_error > 1


@pytest.mark.parametrize(
    ("model", "Q"),
    [  # simulated, with standard errors of 0.7% and 0.8%
        (sk.island(D=10, theta=0.7, alpha=1, N=10, s=-0.04), 0.000940),
        (sk.island(D=20, theta=0.95, alpha="x", N=20, s=0.02), 0.00798),
    ],
)
@pytest.mark.parametrize("method", ["paper", "refined", "branching"])
def test_the_estimates_hold_among_many_small_demes(model, Q, method):
    found = sk.predict(model, mutant_in="1", method=method, order=1 if method == "refined" else None)
    assert abs(found.Q / Q - 1) < 2 * found.validity.Q_error + 0.01


@pytest.mark.slow
def test_the_command_line(skerry):
    model = "two-deme theta=0.9 alpha1=1 alpha2=0.2 N=12 s=0.2"
    found = skerry(f"predict {model} --x0 0.5 --csv demes.csv --json").json
    with open("demes.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["establishment"]) for row in rows] == found["establishment"]
    assert [float(row["Q_mutant"]) for row in rows] == [
        skerry(f"exact {model} --n0 {n0} --json").json["Q"] for n0 in ("1,0", "0,1")
    ]
    for method in ("branching", "auto"):
        checked = skerry(f"check {model} --x0 0.5 --method {method} --runs 200 --seed 1 --plot c.png --json").json
        assert (checked["ok"], list(checked["gaps"])) == (True, [method, "paper"])
    rows = skerry(f"sweep {model} --x0 0.5 --over s=0,0.2 --with predict,exact --json").json["rows"]
    assert [(row["predict_Q"], row["predict_Q_method"]) for row in rows] == [(row["exact_Q"], "exact") for row in rows]


@pytest.mark.slow
def test_plots_draw_what_predict_gives():
    model = sk.two_deme(theta=0.9, alpha1=1, alpha2=0.2, N=12, s=0.2)
    for method in ("branching", "unexpanded", None):
        (line,) = sk.plot_fixation(model, "T", method=method, ax=Figure().subplots()).lines
        assert np.interp(0.5, *line.get_data()) == pytest.approx(sk.predict(model, 0.5, method=method).T, rel=1e-3)
    (discs,) = sk.plot_network(model, colour="Q", ax=Figure().subplots()).collections
    assert list(discs.get_array()) == [sk.exact(model, n0=n0).Q for n0 in ([1, 0], [0, 1])]


def test_each_point_of_a_plot_is_checked():
    """In the middle the paper's Q is right, as it is 1."""
    model = sk.one_deme(alpha=1, N=80, s=0.6)
    (line,) = sk.plot_fixation(model, ax=Figure().subplots()).lines
    x0, Q = line.get_data()
    assert (x0[1], Q) == (1 / 80, pytest.approx((1 - 1.6 ** (-80 * x0)) / (1 - 1.6**-80), rel=0.01))
    assert "may be off" in sk.plot_fixation(model, method="paper", ax=Figure().subplots()).lines[0].get_label()


@pytest.mark.slow
def test_where_the_refined_method_refuses_it_names_a_method_that_answers(monkeypatch):
    monkeypatch.setattr(auto, "BUDGET", 1e7)
    model = sk.ring(D=30, theta=0.9999, alpha=np.linspace(0.2, 1, 30).round(2), N=1000, s=0.2)
    with pytest.raises(sk.SkerryError, match=r"too strong against migration.*use the auto method"):
        sk.predict(model, mutant_in="1", method="refined")
    in_the_first_deme_alone = 1 - 1 / (1 + 0.2 * 0.2)
    assert sk.predict(model, mutant_in="1").Q == pytest.approx(in_the_first_deme_alone, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("s", [3, 5])
def test_a_diverging_series_that_stays_at_Q_one_has_not_converged(s, monkeypatch):
    monkeypatch.setattr(auto, "BUDGET", 1e8)
    found = sk.predict(sk.one_deme(alpha=1, N=10**8, s=s), mutant_in="1")
    assert [found.Q, *found.Q_mutant] == pytest.approx([s / (1 + s)] * 2, rel=1e-4)


def test_Q_is_not_zero_on_the_word_of_a_theory_that_has_no_estimate():
    choice, hopeless = BestValues(demes=1), Candidate.without_values("paper", 1)
    choice.add(hopeless._replace(fate=hopeless.fate._replace(Q=0.0, log_Q=-1e4)))
    assert choice.underflow() is None


@pytest.mark.slow
def test_a_lethal_in_a_dense_chain_beyond_the_quick_size():
    model = sk.one_deme(alpha=-1, N=72, s=1, cycle="wright-fisher", ploidy=2, dominance=0)
    assert sk.predict(model, 0.5).methods.Q == "exact"


def test_an_initial_state_and_a_mutant_have_their_own_reasons(monkeypatch):
    monkeypatch.setattr(auto, "BUDGET", 1e8)
    lines = ["a -> 2 a: 3*a", "b -> 2 b: 3*(1 - s)*b", "a -> : a*(1 + (a + b)/N)", "b -> : b*(1 + (a + b)/N)"]
    found = sk.predict(sk.reactions(lines, A="a", B="b", N=2000, s=0.8), 0.5)
    of_the_state, of_the_mutant = (warning for warning in found.warnings if warning.startswith("no value"))
    assert found.methods.T == "simulate"
    assert "no chain or simulation" not in of_the_state
    assert of_the_mutant.startswith("no value for Q_mutant")
    assert "no residents" in of_the_mutant


def test_a_plot_of_frequencies_below_one_copy():
    z0, Q = sk.plot_fixation(sk.one_deme(alpha=1, N=50, s=1), up_to=0.01, ax=Figure().subplots()).lines[0].get_data()
    assert len(z0) > 20
    assert Q == pytest.approx(50 * z0 / 2)


def test_the_estimate_of_a_Q_near_one_is_not_held_to_its_distance_from_one():
    model = sk.line(D=5, theta=0.97, alpha=1, N=30, s=0.1, dominance=-0.5, cycle="wright-fisher", ploidy=2)
    found, runs = sk.predict(model, 0.35, method="branching"), sk.simulate(model, 0.35, runs=10_000, seed=1)
    assert 0.02 < found.Q / runs.Q - 1 < 2 * found.validity.Q_error
