"""The hub: its diagram and spectrum, its neutral timescale, and its comparison with two demes."""

from typing import Any

import numpy as np
import sympy as sp

from ...model.families import hub
from ...model.model import Model
from .. import plots
from ..derive import derive
from ..predict import Prediction, predict
from .study import Comparison, Study, compared

NEUTRAL = {"beta1": 6, "beta2": 1, "omega1": 0.5, "omega2": "15/16", "alpha1": 0, "alpha2": 0, "N": 300, "s": 0}
_SELECTED = {"beta1": 3, "beta2": 1, "omega1": 0.625, "omega2": 0.9375, "alpha1": 1, "alpha2": -1, "N": 300, "s": 0.03}
_DEMES = range(2, 8)


def diagram(study: Study) -> None:
    with study.figure("hub", "The hub with six demes", columns=1) as (ax,):
        plots.plot_network(hub(D=6, **_SELECTED), ax=ax)
    D, beta1, omega2 = sp.symbols("D beta1 omega2")
    _, second, rest = derive(hub()).eigenvalues
    limit = sp.factor(sp.limit(second, D, sp.oo))
    study.claim(
        "For large D the hub's lambda2 tends to -(omega2 - 1)/beta1",
        sp.simplify(limit + (omega2 - 1) / beta1) == 0,
        f"it tends to `{limit}`: the printed sign is wrong",
    )
    study.claim("Its other eigenvalues tend to zero", sp.limit(rest, D, sp.oo) == 0, f"they are `{rest}`")


def neutral(study: Study) -> None:
    models = [hub(D=D, **NEUTRAL) for D in _DEMES]
    theory = [predict(model, 0.2) for model in models]
    found = [study.simulate(model, 0.2, runs=6_000) for model in models]
    r_N = [result.coefficients["r_N"] for result in theory]
    seen = np.array([r * (run["T"] / result.T) ** 0.5 for r, run, result in zip(r_N, found, theory, strict=True)])
    with study.figure("hub_neutral", "The neutral hub, N = 300, z0 = 0.2") as (left, right):
        left.plot(_DEMES, [result.Q for result in theory], label="theory")
        plots.points(left, _DEMES, [run.Q for run in found], [run.Q_se for run in found], "C0", "simulation")
        left.set(xlabel="demes $D$", ylabel=plots.LABELS["Q"], ylim=(0, 0.4))
        right.plot(_DEMES, r_N, label="theory")
        plots.points(right, _DEMES, seen, seen * [run["T_se"] / run["T"] / 2 for run in found], "C0", "simulation")
        right.set(xlabel="demes $D$", ylabel="$r_N$")
        right.legend(fontsize="small")
    pairs = zip(theory, found, strict=True)
    study.agreement(
        "The neutral hub has Q = z0 and the predicted T at every D",
        [compared(p[key], run, key) for p, run in pairs for key in "QT"],
    )
    study.claim(
        "Its r_N starts well above 1 and falls as D grows",
        r_N[0] > 1.2 and (np.diff(r_N) < 0).all(),
        f"r_N = {', '.join(f'{r:.3f}' for r in r_N)} for D = {_DEMES[0]} to {_DEMES[-1]}",
    )


def _equal_births(model: Model) -> Model:
    return Model(model.migration, model.beta, model.alpha, model.N, model.s, birth=1 / model.D)


def _series(
    study: Study, models: list[Model], axes: Any, label: str, **style: Any
) -> tuple[list[Prediction], list[Comparison]]:
    theory, found = [predict(model, 0.1) for model in models], [study.simulate(model, 0.1) for model in models]
    satellites, comparisons = [D - 1 for D in _DEMES], []
    for key, ax in zip("QT", axes, strict=True):
        ax.plot(satellites, [result[key] for result in theory], label=label, **style)
        plots.points(
            ax,
            satellites,
            [run[key] for run in found],
            [run[f"{key}_se"] for run in found],
            style["color"],
            f"_{label}, simulation",
        )
        ax.set(xlabel=r"$D - 1$ satellites, or $\beta_2$ of one", ylabel=plots.LABELS[key])
        ax.legend(fontsize="small")
        comparisons += [compared(result[key], run, key) for result, run in zip(theory, found, strict=True)]
    return theory, comparisons


def selected(study: Study) -> None:
    hubs, pairs = [hub(D=D, **_SELECTED) for D in _DEMES], [hub(D=2, **_SELECTED | {"beta2": D - 1}) for D in _DEMES]
    study.choices.append(
        f"The hubs: D from {_DEMES[0]} to {_DEMES[-1]}. The last figure's N_Tot = 300 is read as N = 300."
    )
    caption = "The hub against two demes: births by size, as stated (top), and f = 1/D (bottom)"
    with study.figure("hub_selection", caption, rows=2) as axes:
        many, first = _series(study, hubs, axes[:2], "hub", color="C0", linewidth=3)
        two, second = _series(study, pairs, axes[:2], "two demes", color="C1", linestyle="--")
        many_equal, third = _series(study, list(map(_equal_births, hubs)), axes[2:], "hub", color="C0")
        two_equal, fourth = _series(
            study, list(map(_equal_births, pairs)), axes[2:], "two demes", color="C1", linestyle="--"
        )
    study.agreement("Under selection the hub and the two demes agree with simulation", first + second)
    gap = max(abs(a[key] / b[key] - 1) for a, b in zip(many, two, strict=True) for key in "QT")
    refined = [predict(models[-1], 0.1, method="refined").Q for models in (hubs, pairs)]
    figure = (
        f"with births by size, as stated, their predictions differ by at most {gap:.1%}, since the satellites lump "
        f"into one deme; at D = {_DEMES[-1]} the refined method, which keeps N finite, gives Q = {refined[0]:.3f} "
        f"and {refined[1]:.3f}"
    )
    seen = first[len(hubs) - 1], second[len(hubs) - 1]
    if all(point.can_tell for point in seen):
        figure += ", and simulation " + " and ".join(f"{point.value:.3f} +- {point.error:.3f}" for point in seen)
    study.claim(
        "A hub with D - 1 satellites behaves very differently from two demes with beta2 = D - 1", gap > 0.05, figure
    )
    a, b, equal = many_equal[-1], two_equal[-1], "With the birth share 1/D in every deme, which it does not state,"
    study.claim(f"{equal} the hub's Q is the lower", a.Q < b.Q, f"{a.Q:.2g} against {b.Q:.2g} at D = {_DEMES[-1]}")
    longer = [D for D, x, y in zip(_DEMES, many_equal, two_equal, strict=True) if x.T > y.T]
    study.claim(
        "With those shares the hub's T is the longer",
        longer == list(_DEMES[1:]),
        f"it is longer at D = {', '.join(map(str, longer)) or 'none'}; {a.T:.3g} against {b.T:.3g} at D = {_DEMES[-1]}",
    )
    study.agreement("With those shares, too, theory agrees with simulation", third + fourth)
