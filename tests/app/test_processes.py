"""A user's own rates: what the expansion keeps of them, their unit of time, and what `check` compares."""

import math

import numpy as np
import plain
import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.methods.diffusion.diffusions import FormulaDiffusion
from skerry.numeric import trapezoid

s, z, z0, N = sp.symbols("s z z0 N")


def one_count(gain, loss):
    return sk.Process({"n": "N"}, [({"n": 1}, gain), ({"n": -1}, loss)])


def textbook(fitness="1 + s", unit="1"):
    return one_count(f"({fitness})*n/N*(1 - n/N)*{unit}", f"n/N*(1 - n/N)*{unit}")


@pytest.mark.parametrize(
    "process",
    [
        one_count("(1 + s/N)*n*(N - n)/N", "n*(N - n)/N"),
        textbook("1 + s/N"),
        textbook("exp(s/N)"),
        textbook("1 + s**2/(3*N)"),
        one_count("n*(N - n)", "n*(N - n)*N/(N + s)"),
    ],
)
def test_selection_of_order_one_over_N_is_kept_whole(process):
    found = sk.predict(process.subs(N=100, s=3), 0.2, method="paper")
    assert found.Q == pytest.approx(math.expm1(-0.6) / math.expm1(-3), rel=1e-13)
    assert any("order s/N" in note for note in found.notes)
    error = abs(found.Q / sk.exact(process.subs(N=100, s=3), 0.2).Q - 1)
    assert error < found.validity.Q_error < error + 0.01  # the check has an error of its own, of order 1/N
    assert sk.evaluator(sk.derive(process).Q.subs(N, 100))(s=3, z0=0.2) == pytest.approx(found.Q, rel=1e-13)


def test_the_refined_method_takes_selection_of_order_one_over_N_at_finite_N():
    found = sk.predict(one_count("(1 + s/N)*n*(N - n)/N", "n*(N - n)/N").subs(N=100, s=3), 0.2, method="refined")
    assert found.Q == pytest.approx((1 - 1.03**-20) / (1 - 1.03**-100), rel=1e-9)


def test_s_over_N_is_kept_beside_an_s_that_does_not_select():
    process = one_count("(1 + s)*(1 + s/N)*n*(N - n)", "(1 + s)*n*(N - n)")
    assert sp.expand(sk.derive(process).reduced_drift - N * s * (1 + s) * z * (1 - z)) == 0


@pytest.mark.parametrize(("fitness", "order"), [("1 + s/1000 + s/N", "s/N"), ("1 + s/N**2", "1/N**2")])
def test_terms_that_are_left_out_are_announced(fitness, order):
    process = textbook(fitness)
    found = sk.predict(process.subs(N=20, s=10), 0.2, method="paper")
    for notes in (found.notes, sk.derive(process).notes):
        assert f"leaves out the drift's terms of relative order {order};" in " ".join(notes)
    assert "leaves out" in sk.latex(sk.derive(process))
    assert found.warnings[0].startswith("Q may be off")


def test_nothing_is_announced_where_nothing_is_left_out():
    assert sk.predict(textbook().subs(N=20, s=0.01), 0.2, method="paper").notes == ()


def test_the_refined_closed_form_of_the_textbook_rates():
    """Their chain has Q = (1 - r**-n)/(1 - r**-N), which is the diffusion's with log(1 + s) for s."""
    refined = sk.derive(textbook()).refined
    assert refined.Q.free_symbols == {N, s, z0}
    assert sp.expand(refined.reduced_diffusion - (2 + s) * z * (1 - z)) == 0
    rate = 0.02 - 0.02**2 / 2
    expected = math.expm1(-100 * rate * 0.2) / math.expm1(-100 * rate)
    assert sk.evaluator(refined.Q)(N=100, s=0.02, z0=0.2) == pytest.approx(expected, rel=1e-13)
    assert r"b_{3} &= 1" in sk.latex(sk.derive(textbook()), refined=True)


@pytest.mark.parametrize(("both", "tilt"), [("(n/N)**2", lambda y: y**2), ("1/(1 + n/N)", lambda y: 1 / (1 + y))])
def test_the_refined_closed_form_for_any_correction_to_the_diffusion_coefficient(both, tilt):
    """The log of the ratio of the rates is s - s**2 (1/2 + tilt) to second order."""
    process = one_count(f"(1 + s + s*{both})*n/N*(1 - n/N)", f"(1 + s*{both})*n/N*(1 - n/N)")

    def density(y):
        return math.exp(-20 * plain.integral(lambda t: 0.1 - 0.01 * (0.5 + tilt(t)), 0, y))

    expected = plain.integral(density, 0, 0.2) / plain.integral(density, 0, 1)
    assert sk.evaluator(sk.derive(process).refined.Q)(N=20, s=0.1, z0=0.2) == pytest.approx(expected, rel=1e-12)


def test_a_refined_coordinate_that_would_drop_terms_is_refused():
    transitions, parents = [], "(a + b)/(2*N)"
    for here, fitness in (("a", "1 + s*(1 + (a - b)/N)"), ("b", "1 + s")):
        gain, loss = f"({fitness})*{parents}*(1 - {here}/N)", f"(1 - {parents})*{here}/N"
        transitions += [({here: 1}, gain), ({here: -1}, loss)]
    with pytest.raises(sk.SkerryError, match=r"quadratic.*normal_form"):
        _ = sk.derive(sk.Process({"a": "N", "b": "N"}, transitions)).refined.slow_coordinate


def test_a_process_has_no_form_for_any_network():
    for name in ("index_drift", "index_diffusion"):
        with pytest.raises(sk.SkerryError, match="use drift and diffusion"):
            getattr(sk.derive(textbook()), name)


def test_the_index_form_of_a_game_holds_its_alpha():
    d = sk.derive(reference.three_demes(alpha=["1 - 2*x", "x**2", -1]))
    tables = {"x": d.x, "beta": d.model.beta}
    found = d.index_drift.subs({"D": 3, "i": 2}).doit()
    found = found.replace(
        sp.Indexed, lambda base, *k: d.model.G[k[0] - 1, k[1] - 1] if len(k) == 2 else tables[base.name][k[0] - 1]
    )
    found = found.replace(sp.Function("alpha"), lambda j, x: d.model.alpha[j - 1].subs("x", x))
    assert sp.expand(found - d.drift[1]) == 0


@pytest.mark.parametrize(("unit", "speed"), [("1", 1), ("N", 100), ("N**2", 10**4), ("3*N", 300)])
def test_generations_and_Ne_do_not_depend_on_the_unit_of_time(unit, speed):
    process = textbook(unit=unit).subs(N=100, s=0)
    found, chain = sk.predict(process, 0.5, method="paper"), sk.exact(process, 0.5)
    assert [found.generations, found.T * speed, found.Ne] == pytest.approx(
        [100 * np.log(2), 10**4 * np.log(2), 100], rel=1e-12
    )
    assert chain.generations == pytest.approx(chain.T * speed / 100, rel=1e-14)
    assert any("unit of the rates" in note for note in chain.notes) == (speed != 1)
    assert (sk.derive(textbook(unit=unit)).Ne, "births" in repr(found)) == (N, False)


def test_rates_that_show_no_generation_report_none():
    found = sk.exact(one_count("(n/N)**2*(1 - n/N)", "(n/N)**2*(1 - n/N)").subs(N=10), 0.5)
    assert (found.Q, found.generations) == (pytest.approx(0.5, rel=1e-12), None)
    assert "how long a generation is" in found.notes[0]


GAME = textbook("1 + s*exp(-n/N)").subs(N=30, s=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("has_stable_formula", [True, False])
def test_a_drift_term_that_is_no_polynomial_is_checked_by_a_second_solver(monkeypatch, has_stable_formula):
    if not has_stable_formula:
        monkeypatch.setattr(FormulaDiffusion, "_pieces", None)
    found = sk.check(GAME, 0.2, seed=1)
    assert (found.ok, [verdict.gap < 1e-9 for verdict in found.agreement[:2]]) == (True, [True, True])
    solution = found.predict._diffusion.reference_solution(0.2, 14)
    monkeypatch.setattr(FormulaDiffusion, "reference_solution", lambda *_: solution)
    assert not sk.check(GAME.subs(s=0.10001), 0.2, seed=1).ok


def test_a_check_that_compares_nothing_is_not_ok(monkeypatch):
    monkeypatch.setattr(FormulaDiffusion, "_pieces", None)
    monkeypatch.setattr(trapezoid, "solve", lambda *_: None)
    found = sk.check(GAME, 0.2, max_time=1e-3)
    assert (found.ok, found.agreement, "nothing is checked" in found.warnings[-1]) == (False, (), True)


@pytest.mark.parametrize("case", reference.DIFFUSIONS[:6])
def test_the_trapezoid_rule_gives_the_reference_values(case):
    a1, a2, a3, b1, size, strength, start, Q, T = map(float, case.values())

    def drift(y):
        return y * (1 - y) * strength * (a1 + strength * (a2 * y + a3 * (1 - 2 * y)))

    found = trapezoid.solve(drift, lambda y: 2 * b1 * y * (1 - y), size, start, 1e-8)
    assert found == pytest.approx((math.log(Q), math.log(T)), abs=1e-8)


def with_jumps(*transitions, **values):
    return sk.Process({"n": "N"}, [({"n": jump}, rate) for jump, rate in transitions]).subs(**values)


SPREAD = "n*(N - n)/N**2"


@pytest.mark.parametrize("selection", ["s/sqrt(N)", "s*N", "s/log(N)"])
def test_generations_do_not_depend_on_how_selection_scales(selection):
    found = sk.exact(with_jumps((1, f"(1 + {selection})*{SPREAD}"), (-1, SPREAD), N=100, s=0.003), 0.2)
    assert (found.generations, found.notes) == (pytest.approx(found.T / 100, rel=1e-12), ())


def test_a_root_of_N_is_a_constant_factor_of_s():
    process = textbook("1 + s/sqrt(N)")
    assert sp.simplify(sk.derive(process).a1 - 1 / sp.sqrt(N)) == 0
    found = sk.predict(process.subs(N=25, s=0.1), 0.2, method="refined")
    assert found.Q == pytest.approx((1 - 1.02**-5) / (1 - 1.02**-25), rel=1e-9)


def test_a_fitness_that_is_a_parameter_may_bring_in_s():
    process = textbook("r").subs(r="1 + 2*s")
    assert (sk.derive(process).a1, process.s) == (2, s)
    assert (
        sk.predict(process.subs(N=50, s=0.01), 0.2, method="paper").Q
        == sk.predict(textbook().subs(N=50, s=0.02), 0.2, method="paper").Q
    )


@pytest.mark.slow
def test_the_fermi_rule_may_leave_out_play_against_oneself():
    advantage = "(2 - 3*(n - 1)/(N - 1))"
    process = one_count(f"{SPREAD}/(1 + exp(-s*{advantage}))", f"{SPREAD}/(1 + exp(s*{advantage}))")
    assert sp.expand(sk.derive(process).a1) == 1 - 3 * z / 2
    process = process.subs(N=50, s=0.02)
    assert sk.predict(process, 0.2, method="refined").Q == pytest.approx(sk.exact(process, 0.2).Q, rel=1e-9)


def test_predict_names_a_faulty_rate_that_spoils_the_reduction():
    with pytest.raises(sk.SkerryError, match="transition 2 is negative"):
        sk.predict(one_count(f"(1 + s)*{SPREAD}", f"-{SPREAD}").subs(N=20, s=0.01), 0.2, method="paper")


def test_a_factor_common_to_the_rates_is_not_called_selection():
    (note,) = sk.derive(with_jumps((1, f"(1 + s/N)*{SPREAD}"), (-1, f"(1 + s/N)*{SPREAD}"))).notes
    assert "its solutions are those of s = 0" in note


@pytest.mark.parametrize(
    ("transitions", "fault"),
    [
        ([(1, f"(1 + s)*{SPREAD}"), (-1, SPREAD), (1, "s**3*(1 - n/N)")], "no fixation"),
        ([(2, f"(1 + s)*{SPREAD}"), (-2, SPREAD)], "leaves the demes, at n=19"),
        ([(1, f"(1 - 200*s*n/N)*{SPREAD}"), (-1, SPREAD)], "is negative"),
    ],
)
def test_predict_warns_of_rates_that_the_chain_refuses(transitions, fault):
    assert fault in sk.predict(with_jumps(*transitions, N=20, s=0.01), 0.2, method="paper").warnings[-1]


@pytest.mark.parametrize("pole", ["1/2", "1/3"])
def test_an_infinite_drift_term_is_refused(pole):
    with pytest.raises(sk.SkerryError, match="drift term is infinite"):
        sk.predict(
            with_jumps((1, f"(1 + s/(n/N - {pole}))*{SPREAD}"), (-1, SPREAD), N=53, s=0.001), 0.2, method="paper"
        )
