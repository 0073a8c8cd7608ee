"""Migration-selection balance: A is favoured in some demes and B in others, so a polymorphism can be stable."""

import numpy as np
import sympy as sp

import skerry as sk

from ...model.entries import Floats
from ..verbs.dynamics import FixedPoint
from ..verbs.exact import Exact
from ..verbs.predict import Prediction
from .study import Study

_WEAK, _MODERATE, _STRONG = 0.00166, 0.057, 0.11  # the paper's values of s in its figure of Q and T


def equilibria(study: Study) -> None:
    """Draw the stability regions and trajectories, and test the claims about the deterministic fixed points."""
    model = sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, s=0.14)
    any_habitats = sk.two_deme(theta=0.95, s=0.14)
    alphas = np.linspace(-1, 1, 60 if study.quick else 200)
    study.choices.append("The stability regions: s = 0.14, as in the phase portrait.")
    caption = r"Stability regions ($\theta = 0.95$) and trajectories ($\theta = 0.8$), $s = 0.14$"
    with study.figure("balance_deterministic", caption) as (left, right):
        sk.plot_stability(any_habitats, {"alpha1": alphas, "alpha2": alphas}, ax=left, order=2)
        sk.plot_phase_portrait(model, ax=right, order=2)
    _claims_on_fixed_points(study, model, any_habitats, alphas)
    _claims_on_the_polymorphism(study, model)


def _polymorphism(model: sk.Model, order: int = 2) -> FixedPoint:
    """Return the polymorphic fixed point. The physical ones come first, by rising frequency: loss, it, and fixation."""
    return sk.fixed_points(model, order)[1]


def _claims_on_fixed_points(study: Study, model: sk.Model, any_habitats: sk.Model, alphas: Floats) -> None:
    points = sk.fixed_points(model, order=2)
    physical = [point for point in points if point.physical]
    study.claim(
        "Two demes have nine fixed points, six of them outside the physical range",
        len(points) == 9 and len(physical) == 3,
        f"{len(points)} in all, {len(physical)} physical",
    )

    regions = sk.stability_regions(any_habitats, {"alpha1": alphas, "alpha2": alphas}, order=2)
    polymorphic = regions == "polymorphic"
    bistable = regions == "either"
    opposed = np.outer(alphas, alphas) < 0
    study.claim(
        "Only one of the three is stable, and a polymorphism needs opposed selection",
        opposed[polymorphic].all() and not bistable.any(),
        f"of {regions.size:,} grid points {bistable.sum()} are bistable and {polymorphic.sum():,} polymorphic",
    )


def _claims_on_the_polymorphism(study: Study, model: sk.Model) -> None:
    # The two demes are alike but for selection, so z is their mean frequency.
    first_order = _polymorphism(model, order=1).x.mean()
    second_order = _polymorphism(model, order=2).x.mean()
    study.claim(
        "The equilibrium is midway at first order in s, and nearer to loss at second order",
        abs(first_order - 0.5) < 1e-9 and second_order < 0.5,
        f"z = {first_order:.4f} and {second_order:.4f}",
    )

    leading = [_polymorphism(model.subs(s=s)).eigenvalues.real.max() for s in (0.057, 0.11, 0.14)]
    listed = ", ".join(f"{eigenvalue:.2g}" for eigenvalue in leading)
    study.claim(
        "Its stability grows with s",
        0 > leading[0] > leading[1] > leading[2],
        f"leading eigenvalue {listed} at s = 0.057, 0.11, 0.14",
    )

    x = _polymorphism(model).x
    on_subspace = sk.derive(model, 1).slow_subspace.subs(sp.Symbol("z"), x.mean())
    distance = abs(np.array(on_subspace, float).ravel() - x).max()
    study.claim("It lies on the approximate slow subspace", distance < 0.01, f"{distance:.1g} away")


def fixation(study: Study) -> None:
    """Draw Q and T in balance, for two demes and for five, and test the claims about where the theory holds."""
    two_demes = {s: sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=300, s=s) for s in (_WEAK, _MODERATE, _STRONG)}
    migration = [
        [0.6, 0.1, 0.1, 0.1, 0.1],
        [0.1, 0.6, 0.1, 0.1, 0.1],
        [0.1, 0.1, 0.6, 0.1, 0.1],
        [0.1, 0.1, 0.1, 0.6, 0.05],
        [0.1, 0.1, 0.1, 0.1, 0.65],
    ]
    five_demes = sk.Model(migration, beta=[1, 1, 1, 1, 2], alpha=[1, 1, 2.2, -1, -1], N=300)
    study.chose_network(
        "The five-deme inset: N = 300, the two smaller values of s, and a matrix that gives a balance", five_demes
    )
    of_two = {}
    of_five = []
    caption = "Migration-selection balance, $N = 300$: two demes (top) and five (bottom)"
    with study.figure("balance_fixation", caption, rows=2) as axes:
        top = {"Q": axes[0], "T": axes[1]}
        for s, order in ((_WEAK, 1), (_MODERATE, 2), (_STRONG, 2)):
            of_two[s] = study.fixation(two_demes[s], top, f"$s = {s}$", order=order)
        bottom = {"Q": axes[2], "T": axes[3]}
        for s in (_WEAK, _MODERATE):
            of_five += study.fixation(five_demes.subs(s=s), bottom, f"$s = {s}$")

    study.claim_agreement(
        f"At s = {_WEAK} the first order, and at s = {_MODERATE} the second, agree with simulation",
        of_two[_WEAK] + of_two[_MODERATE],
    )
    for quantity in ("Q", "T"):
        comparisons = [point for point in of_five if point.quantity == quantity]
        study.claim_agreement(f"So does {quantity} for five demes in balance", comparisons)
    chains = {s: sk.exact(model, 0.5) for s, model in two_demes.items()}
    listed = ", ".join(f"{chain.Q:.3f}" for chain in chains.values())
    study.claim(
        "Loss of A becomes ever likelier as s grows",
        chains[_WEAK].Q > chains[_MODERATE].Q > chains[_STRONG].Q,
        f"the exact Q(0.5) is {listed}",
    )
    _claims_at_strong_selection(study, sk.predict(two_demes[_STRONG], 0.5, method="paper"), chains[_STRONG])


def _claims_at_strong_selection(study: Study, theory: Prediction, chain: Exact) -> None:
    """Test what the paper says that the reduction gets right and wrong at its largest s, and why."""
    Q_difference = abs(theory.Q - chain.Q)
    study.claim(
        f"At s = {_STRONG} the reduction still captures Q",
        Q_difference < 0.01,
        f"Q(0.5) is off by {Q_difference:.4f}, which is {theory.Q / chain.Q - 1:+.1%}",
    )
    T_excess = theory.T / chain.T - 1
    study.claim(f"At s = {_STRONG} it over-predicts T", T_excess > 0.02, f"by {T_excess:.1%} against the exact chain")
    decay_rate = -theory["lambda2"]
    study.claim(
        "That is because s has become larger than |Re lambda2|",
        decay_rate < _STRONG,
        f"|lambda2| = {decay_rate:.2g}, which is still the larger",
    )
