"""The choice among methods, the errors that each claims, and how the results are shown."""

import csv
import pickle

import numpy as np
import pytest
import reference
from matplotlib.figure import Figure

import skerry as sk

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
SLOW_RING = sk.ring(D=30, theta=0.99, alpha=np.linspace(0.2, 1, 30).round(2), N=100, s=0.1)


def test_a_quick_chain_is_the_answer():
    model = reference.model("asymmetric", N=20, s=0.1)
    found, truth = sk.predict(model, n0=[0, 1], method="auto"), sk.exact(model, n0=[0, 1])
    assert dict(found.methods) == {"Q": "exact", "T": "exact", "Q_mutant": "exact", "establishment": "branching"}
    assert [found.Q, found.Q_mutant[1], found.T_loss, found.validity.T_error] == [truth.Q, truth.Q, truth.T_loss, 0]
    assert sk.predict(model, x0=0.33, method="auto").methods.Q == "refined"  # no whole individuals


def test_a_network_too_large_for_the_chain():
    found = sk.predict(FIVE, mutant_in="4", method="auto")
    assert [found.Q, found.T] == [pytest.approx(FIVE_Q, rel=0.03), pytest.approx(FIVE_T, rel=0.05)]
    assert "exact" not in found.methods.values()
    assert found.validity.Q_error < 0.03


def test_a_number_that_no_method_supports_is_null_with_its_reason():
    found = sk.predict(sk.two_deme(theta=0.99, alpha1=1, alpha2=-1, N=2000, s=0.1), n0=[1, 0], method="auto")
    assert (found.T, found.methods.T, found.to_dict()["log_T"]) == (None, None, None)
    assert found.Q is None
    assert "no useful question" in found.warnings[0]
    assert found.establishment[0] == pytest.approx(0.08, abs=0.005)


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


def test_the_papers_table_shows_the_best_values_first_where_it_is_in_doubt():
    found = pickle.loads(pickle.dumps(sk.predict(SLOW_RING, mutant_in="30")))
    assert found.method == "paper"
    assert "establishment" not in found.to_dict()
    assert 0 < repr(found).index("auto method") < repr(found).index("paper method")
    assert found.warnings[0].endswith("try --method auto")  # neither the chain nor a simulation would finish
    assert "auto" not in repr(sk.predict(reference.model("asymmetric", N=500, s=0.001), 0.5))


def test_the_command_line(skerry):
    model = "two-deme theta=0.9 alpha1=1 alpha2=0.2 N=12 s=0.2"
    found = skerry(f"predict {model} --mutant-in 2 --method branching --csv demes.csv --json").json
    with open("demes.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["establishment"]) for row in rows] == found["establishment"]
    for method in ("branching", "auto"):
        checked = skerry(f"check {model} --x0 0.5 --method {method} --runs 200 --seed 1 --plot c.png --json").json
        assert (checked["ok"], list(checked["gaps"])) == (True, [method, "paper"])
    rows = skerry(f"sweep {model} --x0 0.5 --over s=0,0.2 --method auto --with predict,exact --json").json["rows"]
    assert [row["predict_Q"] for row in rows] == [row["exact_Q"] for row in rows]


def test_plots_draw_what_predict_gives():
    model = sk.two_deme(theta=0.9, alpha1=1, alpha2=0.2, N=12, s=0.2)
    for method in ("branching", "auto"):
        (line,) = sk.plot_fixation(model, "T", method=method, ax=Figure().subplots()).lines
        assert np.interp(0.5, *line.get_data()) == pytest.approx(sk.predict(model, 0.5, method=method).T, rel=1e-3)
    (discs,) = sk.plot_network(model, colour="Q", ax=Figure().subplots()).collections
    assert list(discs.get_array()) == [sk.exact(model, n0=n0).Q for n0 in ([1, 0], [0, 1])]


def test_where_the_refined_method_refuses_it_names_a_method_that_answers():
    model = sk.ring(D=30, theta=0.9999, alpha=np.linspace(0.2, 1, 30).round(2), N=1000, s=0.2)
    with pytest.raises(sk.SkerryError, match=r"too strong against migration.*use the auto method"):
        sk.predict(model, mutant_in="1", method="refined")
    in_the_first_deme_alone = 1 - 1 / (1 + 0.2 * 0.2)
    assert sk.predict(model, mutant_in="1", method="auto").Q == pytest.approx(in_the_first_deme_alone, rel=0.02)
