"""Four demes under selection, and migration-selection balance."""

import numpy as np
import sympy as sp

from ...methods.diffusions import Diffusion
from ...model.errors import listing
from ...model.families import two_deme
from ...model.model import Model
from ...symbolic import backward
from ...symbolic.expansion import Z
from .. import dynamics, plots
from ..derive import derive
from ..exact import exact
from ..fixation import evaluator
from ..predict import predict
from .study import Study


def four_demes(study: Study) -> None:
    rows = [[0.6, 0.1, 0.15, 0.05], [0.15, 0.65, 0.1, 0.1], [0.1, 0.15, 0.55, 0.1], [0.15, 0.1, 0.2, 0.75]]
    model = Model(rows, beta=[1, 1, 1, 2], alpha=[1, 0.1, 0.5, 1], N=400, s=0.05)
    study.chose("Four demes under selection", model)
    forms, z = derive(model).closed_forms, np.linspace(0, 0.06, 61)

    def curve(name: str) -> np.ndarray:
        return np.array(evaluator(forms[name], "mpmath")(z0=z), float)

    with study.figure("four_demes", "Four demes, N = 400, s = 0.05") as (Q, T):
        found = study.fixation(model, {"Q": Q}, "second order", (0.005, 0.01, 0.02, 0.03, 0.05), up_to=0.06)
        found += study.fixation(model, {"T": T}, "second order", (0.02, 0.1, 0.3, 0.5, 0.7, 0.9))
        Q.plot(z, curve("Q_large_argument"), "--", color="C2", label="asymptotic")
        for quantity, ax, end in (("Q", Q, 0.06), ("T", T, 1.0)):
            plots.plot_fixation(
                model, quantity, ax=ax, order=1, up_to=end, label="first order", linestyle=":", color="C1"
            )
            ax.legend(fontsize="small")
    study.agreement("With four demes the second-order Q and T agree with simulation", found)
    full = curve("Q_erfi")
    gaps = [abs(curve(name) - full).max() for name in ("Q_large_argument", "Q_first_order")]
    study.claim(
        "There the asymptotic Q is indistinguishable from the full one",
        max(gaps) < 0.01,
        f"they differ by {gaps[0]:.1g}, or {gaps[1]:.1g} at first order",
    )
    gap = predict(model, 0.5, order=1).T / predict(model, 0.5).T - 1
    study.claim("There the first-order T shows some discrepancy", abs(gap) > 0.005, f"{gap:+.1%} at z0 = 0.5")
    _error_functions(study)


def _error_functions(study: Study) -> None:
    """Each of the two forms of Q, for each sign of k2, against the backward equation solved in mpmath."""
    N, s, k1, b1, z0 = map(sp.Rational, ("100", "1/10", "1/10", "1/4", "3/10"))
    right: dict[int, list[str]] = {}
    for k2 in (-1, 1):
        truth = Diffusion(float(N), float(b1), [float(s * k1), float(-(s**2) * k2)]).witness(float(z0), 12).Q
        argument = sp.Lambda(Z, backward.completed_square(Z, N, b1, s, k1, sp.Integer(k2), k2))
        forms = {"erfc": backward.quadratic_probability(z0, argument, -1)}
        forms["erfi"] = backward.quadratic_probability(z0, argument, 1)
        right[k2] = [name for name, form in forms.items() if abs(float(form) / truth - 1) < 1e-9]
    study.claim(
        "Q is written with erfi if k2 < 0, as the main text has it",
        "erfi" in right[-1],
        f"the backward equation is solved by {listing(right[-1]) or 'neither'} at k2 = -1 and by "
        f"{listing(right[1]) or 'neither'} at k2 = 1; its appendix has erfc and erfi",
    )


def equilibria(study: Study) -> None:
    model, grid = two_deme(theta=0.8, alpha1=1, alpha2=-1, s=0.14), np.linspace(-1, 1, 60 if study.quick else 200)
    over, wide = {"alpha1": grid, "alpha2": grid}, two_deme(theta=0.95, s=0.14)
    study.choices.append("The stability regions: s = 0.14, as in the phase portrait.")
    with study.figure(
        "balance_deterministic", "Stability regions (theta = 0.95) and trajectories (theta = 0.8), s = 0.14"
    ) as (left, right):
        plots.plot_stability(wide, over, ax=left)
        plots.plot_phase_portrait(model, ax=right)
    points = dynamics.fixed_points(model)
    physical = [point for point in points if point.physical]
    study.claim(
        "Two demes have nine fixed points, six of them outside the physical range",
        (len(points), len(physical)) == (9, 3),
        f"{len(points)} in all, {len(physical)} physical",
    )
    regions = dynamics.stability_regions(wide, over)
    opposed = (np.outer(grid, grid)[regions == "polymorphic"] < 0).all()
    study.claim(
        "Only one of the three is stable, and a polymorphism needs opposed selection",
        opposed and "either" not in regions,
        f"of {regions.size:,} grid points {np.sum(regions == 'either')} are bistable "
        f"and {np.sum(regions == 'polymorphic'):,} polymorphic",
    )
    first, second = (dynamics.fixed_points(model, order)[1].x for order in (1, 2))
    study.claim(
        "The equilibrium is midway at first order in s, and nearer to loss at second order",
        abs(first.mean() - 0.5) < 1e-9 and second.mean() < 0.5,
        f"z = {first.mean():.4f} and {second.mean():.4f}",
    )
    rates = [dynamics.fixed_points(model.subs(s=s))[1].eigenvalues.real.max() for s in (0.057, 0.11, 0.14)]
    study.claim(
        "Its stability grows with s",
        rates[2] < rates[1] < rates[0] < 0,
        "leading eigenvalue " + ", ".join(f"{rate:.2g}" for rate in rates) + " at s = 0.057, 0.11, 0.14",
    )
    on_curve = np.array(derive(model, 1).slow_subspace.subs(sp.Symbol("z"), second.mean()), float).ravel()
    study.claim(
        "It lies on the approximate slow subspace",
        abs(on_curve - second).max() < 0.01,
        f"{abs(on_curve - second).max():.1g} away",
    )


def balance(study: Study) -> None:
    models = {s: two_deme(theta=0.8, alpha1=1, alpha2=-1, N=300, s=s) for s in (0.00166, 0.057, 0.11)}
    rows = [
        [0.6, 0.1, 0.1, 0.1, 0.1],
        [0.1, 0.6, 0.1, 0.1, 0.1],
        [0.1, 0.1, 0.6, 0.1, 0.1],
        [0.1, 0.1, 0.1, 0.6, 0.05],
        [0.1, 0.1, 0.1, 0.1, 0.65],
    ]
    five = Model(rows, beta=[1, 1, 1, 1, 2], alpha=[1, 1, 2.2, -1, -1], N=300)
    study.chose("The five-deme inset: N = 300, the two smaller values of s, and a matrix that gives a balance", five)
    with study.figure(
        "balance_fixation", "Migration-selection balance, N = 300: two demes (top) and five (bottom)", rows=2
    ) as axes:
        top, bottom = {"Q": axes[0], "T": axes[1]}, {"Q": axes[2], "T": axes[3]}
        found = {s: study.fixation(model, top, f"s = {s}", order=1 if s < 0.01 else 2) for s, model in models.items()}
        inset = [x for s in (0.00166, 0.057) for x in study.fixation(five.subs(s=s), bottom, f"s = {s}")]
    study.agreement(
        "At s = 0.00166 the first order, and at s = 0.057 the second, agree with simulation",
        found[0.00166] + found[0.057],
    )
    for key in "QT":
        study.agreement(f"So does {key} for five demes in balance", [x for x in inset if x.quantity == key])
    theory, truth = ({s: verb(model, 0.5) for s, model in models.items()} for verb in (predict, exact))
    chances = [result["Q"] for result in truth.values()]
    study.claim(
        "Loss of A becomes ever likelier as s grows",
        chances[2] < chances[1] < chances[0],
        "the exact Q(0.5) is " + ", ".join(f"{Q:.3f}" for Q in chances),
    )
    gaps = {key: theory[0.11][key] / truth[0.11][key] - 1 for key in "QT"}
    plateau = abs(theory[0.11]["Q"] - chances[2])
    study.claim(
        "At s = 0.11 the reduction still captures Q",
        plateau < 0.01,
        f"Q(0.5) is off by {plateau:.4f}, which is {gaps['Q']:+.1%}",
    )
    study.claim("At s = 0.11 it over-predicts T", gaps["T"] > 0.02, f"by {gaps['T']:.1%} against the exact chain")
    slowest = -theory[0.11]["lambda2"]
    study.claim(
        "That is because s has become larger than |Re lambda2|",
        slowest < 0.11,
        f"|lambda2| = {slowest:.2g}, which is still the larger",
    )
