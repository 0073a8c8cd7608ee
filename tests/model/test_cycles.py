"""A life cycle is one file, and then works in every verb. The two here are put beside Skerry's own for these tests."""

from pathlib import Path

import biology
import numpy as np
import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.methods.reduction.network import NeutralNetwork
from skerry.model import cycles
from skerry.model.builders.definition import description_of
from skerry.model.life_cycle import Cycle, Mean

PLAIN = {"competition": biology.Competition, "viability": biology.Viability}
N0 = [1, 3, 0]


@pytest.fixture(params=PLAIN)
def cycle(request, monkeypatch):
    monkeypatch.setattr(cycles, "__path__", [*cycles.__path__, str(Path(__file__).with_name("cycles"))])
    cycles.names.cache_clear()
    yield request.param
    cycles.names.cache_clear()


def twin(model, **more):
    return PLAIN[model.cycle](model.migration.tolist(), model.beta, model.alpha, int(model.N), float(model.s), **more)


def test_the_chain_and_the_simulator_follow_the_biology(cycle):
    model = reference.three_demes(N=4, s=0.3, cycle=cycle)
    truth, chain = twin(model).absorption(N0), sk.exact(model, n0=N0)
    runs = sk.simulate(model, n0=N0, runs=20_000, seed=1)
    for key in ("Q", "T", "T_fixation", "T_loss"):
        assert chain[key] == pytest.approx(truth[key], rel=1e-10)
        assert abs(runs[key] - truth[key]) < 4 * runs[f"{key}_se"]


def test_lumping_changes_nothing(cycle):
    model = sk.hub(D=3, **reference.HUB, N=2, s=0.3, cycle=cycle)
    result = sk.exact(model, n0=[1, 0, 2])
    assert (result.states, result.Q) == (7 * 6, pytest.approx(twin(model).absorption([1, 0, 2])["Q"], rel=1e-10))


def test_the_expansion_is_the_limit_of_the_rates(cycle):
    model, x = reference.three_demes(N=10**8, s=1e-3, cycle=cycle), np.array([0.2, 0.7, 0.5])
    plain, d = twin(model), sk.derive(model)
    gain, loss = plain.rates(x * plain.sizes)
    point = dict(zip(d.x, x, strict=True))
    assert np.array(d.drift.subs(point), float).ravel() == pytest.approx((gain - loss) / plain.beta, abs=1e-8)
    diffusion = np.diag(np.array(d.diffusion.subs(point), float))
    assert diffusion == pytest.approx((gain + loss) / plain.beta**2, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [reference.three_demes(), reference.three_demes(alpha=["1 - 2*x", "x", -1]), sk.hub(D=5, **reference.HUB)],
    ids=["three demes", "game", "classes"],
)
def test_sparse_solves_agree_with_the_derivation(cycle, model):
    reference.assert_the_reductions_agree(model.subs(N=100, s=0.1, cycle=cycle), order=3)


def test_the_pair_equations_give_the_chains_slope(cycle):
    model = reference.three_demes(N=4, s=0, cycle=cycle)
    up, down = (twin(model.subs(s=s)).absorption(N0)["Q"] for s in (1e-5, -1e-5))
    result = sk.predict(model, n0=N0, method="refined", order=1)
    assert result.slope == pytest.approx((up - down) / 2e-5, rel=1e-6)
    assert result.Q == pytest.approx(twin(model).absorption(N0)["Q"], rel=1e-10)


def test_the_pair_equations_give_the_second_order_of_large_demes(cycle):
    model = reference.three_demes(N=10**7, s=1e-3, cycle=cycle)
    pairs, form = (sk.predict(model, 0.3, method="refined", order=order)._diffusion for order in (1, 2))
    assert pairs.p == pytest.approx(form.p[:2], rel=1e-5)
    assert pairs.b == pytest.approx(form.b, rel=1e-5)


def test_the_closed_first_correction_is_that_of_the_normal_form(cycle):
    """The two agree where a1 = 0. Otherwise the normal form also has a term of genetic drift in the coordinate."""
    family = sk.hub(D=3, **reference.HUB | {"alpha2": "q"}, N=10**9, cycle=cycle)
    d = sk.derive(family.subs(q=sp.solve(sk.derive(family).a1)[0]))
    s, form = sp.Symbol("s"), d.refined.normal_form(2)
    point = {**dict(zip(d.x, (0.2, 0.7, 0.5), strict=True)), sp.Symbol("z"): 0.3, s: 0}
    for closed, full in (
        (d.refined.slow_coordinate, form.slow_coordinate),
        (d.refined.reduced_diffusion, form.reduced_diffusion),
    ):
        assert float(closed.diff(s).subs(point)) == pytest.approx(float(full.diff(s).subs(point)), rel=1e-6)


@pytest.mark.slow
def test_the_estimated_error_in_Q_follows_the_true_one(cycle):
    model = reference.three_demes(N=30, s=0.03, cycle=cycle)
    result, truth = sk.predict(model, 0.2, method="paper"), sk.exact(model, 0.2)
    assert 1 / 3 < result.validity.Q_error / abs(result.Q / truth.Q - 1) < 3


def test_the_stationary_distribution(cycle):
    model = reference.three_demes(N=4, s=0.1, mutation_to_A=0.02, mutation_to_B=0.05, cycle=cycle)
    states, probabilities = twin(model, to_A=0.02, to_B=0.05).stationary()
    z = states / twin(model).sizes @ np.array(sk.derive(model).u, float).ravel()
    result = sk.stationary(model, runs=50, seed=1)
    assert result.exact.mean == pytest.approx(probabilities @ z, rel=1e-9)
    assert abs(result.simulate.mean - result.exact.mean) < 4 * result.simulate.mean_se


@pytest.mark.slow
def test_every_command(cycle, skerry):
    model = f"hub D=3 beta1=2 beta2=1 omega1=0.5 omega2=0.7 alpha1=1 alpha2=-0.5 N=8 s=0.05 --cycle {cycle}"
    skerry(f"save {model} -o saved.toml")
    assert sk.load("saved.toml").cycle == cycle
    checked = skerry("check saved.toml --x0 0.25 --seed 1 --json").json
    moran = skerry("exact saved.toml --x0 0.25 --cycle moran --json").json
    assert (checked["ok"], checked["exact"]["Q"] != moran["Q"]) == (True, True)
    swept = skerry("sweep saved.toml --x0 0.25 --over s=0,0.05 --with exact --json").json
    assert swept["rows"][1]["exact_Q"] == checked["exact"]["Q"]
    skerry(f"derive hub --cycle {cycle} --latex hub.tex")
    document = " ".join(Path("hub.tex").read_text().split())
    assert cycles.named(cycle).story in document
    assert f"with haploid {cycle.title()} dynamics" in document
    skerry("export saved.toml -o saved.py")
    skerry("draw saved.toml -o saved.png")


@pytest.mark.parametrize("cycle", ["competition"], indirect=True)
def test_single_individuals_have_a_chain_and_no_diffusion(cycle):
    star = [[0, 1, 1, 1], ["1/3", 0, 0, 0], ["1/3", 0, 0, 0], ["1/3", 0, 0, 0]]
    model = sk.Model(star, N=1, s=0.5, cycle=cycle)
    result = sk.check(model, n0=[0, 1, 0, 0], seed=1)
    assert (result.ok, result.predict) == (True, None)
    assert result.exact.Q == pytest.approx(twin(model).absorption([0, 1, 0, 0])["Q"], rel=1e-10)
    with pytest.raises(sk.SkerryError, match="exact or simulate"):
        sk.predict(model, 0.5, method="paper")


@pytest.mark.parametrize("cycle", ["competition"], indirect=True)
def test_what_a_cycle_changes_at_finite_N_is_in_the_error_and_the_notes(cycle):
    model = sk.Model([[0.9, 0.01], [0.1, 0.99]], sizes=[3, 30], s=0, cycle=cycle)
    result, truth = sk.predict(model, n0=[1, 0], method="paper"), sk.exact(model, n0=[1, 0])
    assert result.validity.Q_error == pytest.approx(result.Q / truth.Q - 1, rel=1e-6)
    assert "Q may be off by about 35%" in result.warnings[0]
    assert "terms of order 1/N" in sk.derive(model).notes[0]
    assert sk.derive(model.subs(cycle="moran")).notes == ()
    assert "one individual" in sk.derive(sk.ring(D=5, theta=0, N=1, cycle=cycle)).notes[0]


@pytest.mark.slow
def test_the_refined_document_of_a_ring(cycle):
    assert "Refined reduction" in sk.latex(sk.derive(sk.ring(cycle=cycle)), refined=True)


@pytest.mark.slow
def test_a_cycle_that_is_linear_in_s(monkeypatch):
    def gain_and_loss(here, there):
        pairs = 2 * here.size * there.size
        return there.fitness * there.A * here.B / pairs, there.B * here.A / pairs

    monkeypatch.setattr(cycles, "named", lambda _: Cycle(chances=gain_and_loss, per="link", story=""))
    model = reference.three_demes(N=20, s=0.01)
    result = sk.predict(model, 0.2, method="paper")
    assert result.Q == pytest.approx(sk.exact(model, 0.2).Q, rel=0.01)


def test_the_hessian_of_a_drift_term_that_is_curved_at_both_ends_of_a_link(monkeypatch):
    def gain_and_loss(here, there):
        parent = there.fitness * there.A / (there.fitness * there.A + there.B)
        return here.fitness * parent * here.B / (2 * here.size), there.B / there.size * here.A / (2 * here.size)

    monkeypatch.setattr(cycles, "named", lambda _: Cycle(chances=gain_and_loss, per="link", story=""))
    moment = NeutralNetwork(description_of(reference.three_demes(N=20, s=0.01))).rule.moment(1, 1)
    weights, steps = np.array([0.2, 0.5, 0.3]), np.eye(3) / 4

    def f(step):
        return weights @ moment.at(0.5 + step)

    by_differences = [[4 * (f(a + b) - f(a - b) - f(b - a) + f(-a - b)) for b in steps] for a in steps]
    assert moment.hessian(weights, 0.5) == pytest.approx(np.array(by_differences), abs=1e-12)


def selection_over_N(here, there):
    fitness = 1 + (there.fitness - 1) / there.size
    parent = fitness * there.A / (fitness * there.A + there.B)
    return parent * here.B / here.size, (1 - parent) * here.A / here.size


def quartic_diffusion(here, there):
    parent, x = there.fitness * there.A / (there.fitness * there.A + there.B), here.A / here.size
    extra = 2 * (x * (1 - x)) ** 2
    return parent * (1 - x) / 2 + extra, (1 - parent) * x / 2 + extra


def no_polynomial(here, there):
    fitness = 1 + (there.fitness - 1) / (1 + here.A / here.size)
    parent = fitness * there.A / (fitness * there.A + there.B)
    return parent * here.B / here.size, (1 - parent) * here.A / here.size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain_and_loss", "s"), [(selection_over_N, 0.1), (quartic_diffusion, 0.004), (no_polynomial, 0.004)]
)
def test_a_cycle_of_another_form_is_derived_on_many_demes_too(gain_and_loss, s, monkeypatch):
    """Thirteen demes that mix freely are much like one deme of them all, if selection is scaled to that size."""
    monkeypatch.setattr(cycles, "named", lambda _: Cycle(chances=gain_and_loss, per="link", story=""))
    result = sk.predict(sk.Model([["1/13"] * 13] * 13, N=30, s=s), 0.2, method="paper")
    one_deme = sk.exact(sk.one_deme(alpha=1, N=13 * 30, s=13 * s if gain_and_loss is selection_over_N else s), 0.2)
    assert (result.Q, result.T) == pytest.approx((one_deme.Q, one_deme.T), rel=0.02)


def test_an_unknown_cycle_gets_the_valid_ones(skerry):
    assert "did you mean moran" in skerry("derive hub --cycle moron", status=2).output
    with pytest.raises(sk.SkerryError, match="unknown cycle"):
        sk.hub(cycle="birth-death")


def test_a_parameter_may_be_called_cycle(tmp_path):
    model = sk.Model([["cycle", 0.3], ["1 - cycle", 0.7]], N=10, s=0).subs(parameters={"cycle": 0.8})
    sk.save(model, tmp_path / "m.toml")
    model = sk.load(tmp_path / "m.toml")
    assert (model.cycle, model.migration[0, 0]) == ("moran", sp.Rational(4, 5))


@pytest.mark.parametrize(
    ("per", "gain_and_loss", "remedy"),
    [
        ("link", lambda here, there: (Mean(there.A / there.size), 0), 'per="deme"'),
        ("deme", lambda here, there: (there.A / there.size, 0), "inside a Mean"),
        ("link", lambda here, there: (there.A / there.size * here.B, 0), "must be probabilities"),
        ("link", lambda here, there: (sp.Symbol("c") * there.A / there.size, 0), "parameters of its own"),
    ],
)
def test_a_cycle_that_cannot_be_placed_says_why(per, gain_and_loss, remedy):
    with pytest.raises(sk.SkerryError, match=remedy):
        _ = Cycle(chances=gain_and_loss, per=per, story="").rule
