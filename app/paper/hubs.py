"""The hub: its diagram and spectrum, its neutral timescale, and its comparison with two demes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

import skerry as sk

from ..plots import drawing
from ..verbs.predict import Prediction
from ..verbs.simulate import Simulation
from .study import RUNS, Comparison, Study, compared

NEUTRAL = {"beta1": 6, "beta2": 1, "omega1": 0.5, "omega2": "15/16", "alpha1": 0, "alpha2": 0, "N": 300, "s": 0}
NEUTRAL_RUNS = 6_000
_SELECTED = {"beta1": 3, "beta2": 1, "omega1": 0.625, "omega2": 0.9375, "alpha1": 1, "alpha2": -1, "N": 300, "s": 0.03}
_SELECTED_X0 = 0.1
_DEMES = range(2, 8)


class _ResultsByD(NamedTuple):
    """The predictions and the simulations for each number of demes in `_DEMES`."""

    predictions: list[Prediction]
    simulations: list[Simulation]

    def comparisons(self, quantities: Sequence[str] = drawing.QUANTITIES) -> list[Comparison]:
        pairs = list(zip(self.predictions, self.simulations, strict=True))
        return [compared(theory[quantity], runs, quantity) for quantity in quantities for theory, runs in pairs]


def _series(study: Study, models: Sequence[sk.Model], x0: float, runs: int = RUNS) -> _ResultsByD:
    predictions = [sk.predict(model, x0, method="paper") for model in models]
    simulations = [study.simulate(model, x0, runs) for model in models]
    return _ResultsByD(predictions, simulations)


def diagram(study: Study) -> None:
    """Draw the hub's network."""
    with study.figure("hub", "The hub with six demes", columns=1) as (ax,):
        sk.plot_network(sk.hub(D=6, **_SELECTED), ax=ax)


def spectrum(study: Study) -> None:
    """Test the claims about the eigenvalues of the hub's H as the satellites become many."""
    D, beta1, omega2 = sp.symbols("D beta1 omega2")
    _, lambda2, others = sk.derive(sk.hub()).eigenvalues
    limit = sp.factor(sp.limit(lambda2, D, sp.oo))
    printed = -(omega2 - 1) / beta1
    study.claim(
        "For large D the hub's lambda2 tends to -(omega2 - 1)/beta1",
        sp.simplify(limit - printed) == 0,
        f"it tends to `{limit}`: the printed sign is wrong",
    )
    study.claim("Its other eigenvalues tend to zero", sp.limit(others, D, sp.oo) == 0, f"they are `{others}`")


def neutral(study: Study) -> None:
    """Draw the neutral hub's Q and r_N against the number of demes, and test the claims about both."""
    series = _series(study, [sk.hub(D=D, **NEUTRAL) for D in _DEMES], x0=0.2, runs=NEUTRAL_RUNS)
    r_N = [prediction.coefficients["r_N"] for prediction in series.predictions]
    with study.figure("hub_neutral", "The neutral hub, $N = 300$, $z_0 = 0.2$") as (left, right):
        left.plot(_DEMES, [prediction.Q for prediction in series.predictions], label="theory")
        drawing.simulated_points(left, _DEMES, series.simulations, "Q", "C0", "simulation")
        left.set(xlabel=r"demes $\mathcal{D}$", ylabel=drawing.quantity_label("Q", "births"), ylim=(0, 0.4))
        _draw_r_N(right, series, r_N)
    study.claim_agreement("The neutral hub has Q = z0 and the predicted T at every D", series.comparisons())
    listed = ", ".join(f"{value:.3f}" for value in r_N)
    study.claim(
        "Its r_N starts well above 1 and falls as D grows",
        r_N[0] > 1.2 and (np.diff(r_N) < 0).all(),
        f"r_N = {listed} for D = {_DEMES[0]} to {_DEMES[-1]}",
    )


def _draw_r_N(ax: Axes, series: _ResultsByD, r_N: Sequence[float]) -> None:
    """Draw r_N. T grows as its square, so a simulated T measures r_N, with half its own relative error."""
    measured, errors = [], []
    for predicted, prediction, simulation in zip(r_N, series.predictions, series.simulations, strict=True):
        value = predicted * (simulation["T"] / prediction.T) ** 0.5
        relative_error = simulation["T_se"] / simulation["T"] / 2
        measured.append(value)
        errors.append(value * relative_error)
    ax.plot(_DEMES, r_N, label="theory")
    drawing.points(ax, _DEMES, measured, errors, "C0", "simulation")
    ax.set(xlabel=r"demes $\mathcal{D}$", ylabel="$r_N$")
    ax.legend(fontsize="small")


def selected(study: Study) -> None:
    """Draw a hub against two demes, of which the second is as large as all the satellites together.

    The paper claims that the two differ widely. With births in proportion to size, as it states, they do not, so
    the figure is drawn again with the same fraction of births in every deme.
    """
    hubs = [sk.hub(D=D, **_SELECTED) for D in _DEMES]
    pairs = [sk.hub(D=2, **_SELECTED | {"beta2": D - 1}) for D in _DEMES]
    study.choices.append(
        f"The hubs: D from {_DEMES[0]} to {_DEMES[-1]}. The last figure's N_Tot = 300 is read as N = 300."
    )
    caption = r"The hub against two demes: births by size, as stated (top), and $f = 1/\mathcal{D}$ (bottom)"
    with study.figure("hub_selection", caption, rows=2) as axes:
        hub_by_size = _series(study, hubs, _SELECTED_X0)
        pair_by_size = _series(study, pairs, _SELECTED_X0)
        hub_equal = _series(study, [_with_equal_births(model) for model in hubs], _SELECTED_X0)
        pair_equal = _series(study, [_with_equal_births(model) for model in pairs], _SELECTED_X0)
        top, bottom = axes[:2], axes[2:]
        _draw_series(top, hub_by_size, "hub", "C0", linewidth=3)  # wide, since the next line lies on it
        _draw_series(top, pair_by_size, "two demes", "C1", linestyle="--")
        _draw_series(bottom, hub_equal, "hub", "C0")
        _draw_series(bottom, pair_equal, "two demes", "C1", linestyle="--")

    study.claim_agreement(
        "Under selection the hub and the two demes agree with simulation",
        hub_by_size.comparisons() + pair_by_size.comparisons(),
    )
    _claim_very_different(study, hub_by_size, pair_by_size, largest_hub=hubs[-1], largest_pair=pairs[-1])
    _claims_with_equal_births(study, hub_equal, pair_equal)


def _with_equal_births(model: sk.Model) -> sk.Model:
    return sk.Model(model.migration, model.beta, model.alpha, model.N, model.s, birth=1 / model.D)


def _draw_series(axes: Sequence[Axes], series: _ResultsByD, label: str, colour: str, **style: Any) -> None:
    """Draw Q on the first axes and T on the second."""
    satellites = [D - 1 for D in _DEMES]
    for quantity, ax in zip(drawing.QUANTITIES, axes, strict=True):
        theory = [prediction[quantity] for prediction in series.predictions]
        ax.plot(satellites, theory, label=label, color=colour, **style)
        drawing.simulated_points(ax, satellites, series.simulations, quantity, colour, f"_{label}, simulation")
        ax.set(
            xlabel=r"$\mathcal{D} - 1$ satellites, or $\beta_2$ of one",
            ylabel=drawing.quantity_label(quantity, "births"),
        )
        ax.legend(fontsize="small")


def _claim_very_different(
    study: Study, hubs: _ResultsByD, pairs: _ResultsByD, largest_hub: sk.Model, largest_pair: sk.Model
) -> None:
    gap = _largest_relative_gap(hubs, pairs)
    refined_hub = sk.predict(largest_hub, _SELECTED_X0, method="refined")
    refined_pair = sk.predict(largest_pair, _SELECTED_X0, method="refined")
    finding = (
        f"with births by size, as stated, their predictions differ by at most {gap:.1%}, since the satellites lump "
        f"into one deme; at D = {_DEMES[-1]} the refined method, which keeps N finite, gives Q = {refined_hub.Q:.3f} "
        f"and {refined_pair.Q:.3f}"
    )
    simulated = [series.comparisons(["Q"])[-1] for series in (hubs, pairs)]
    if all(point.can_tell for point in simulated):
        estimates = " and ".join(f"{point.value:.3f} +- {point.error:.3f}" for point in simulated)
        finding += f", and simulation {estimates}"
    study.claim(
        "A hub with D - 1 satellites behaves very differently from two demes with beta2 = D - 1", gap > 0.05, finding
    )


def _largest_relative_gap(hubs: _ResultsByD, pairs: _ResultsByD) -> float:
    """Return the largest relative difference between the predictions, in Q or T."""
    gaps: list[float] = []
    for of_hub, of_pair in zip(hubs.predictions, pairs.predictions, strict=True):
        gaps += [abs(of_hub.Q / of_pair.Q - 1), abs(of_hub.T / of_pair.T - 1)]
    return max(gaps)


def _claims_with_equal_births(study: Study, hubs: _ResultsByD, pairs: _ResultsByD) -> None:
    largest_hub, largest_pair = hubs.predictions[-1], pairs.predictions[-1]
    study.claim(
        "With the birth fraction 1/D in every deme, which it does not state, the hub's Q is the lower",
        largest_hub.Q < largest_pair.Q,
        f"{largest_hub.Q:.2g} against {largest_pair.Q:.2g} at D = {_DEMES[-1]}",
    )
    by_D = zip(_DEMES, hubs.predictions, pairs.predictions, strict=True)
    longer_at = [D for D, of_hub, of_pair in by_D if of_hub.T > of_pair.T]
    listed = ", ".join(map(str, longer_at)) or "none"
    study.claim(
        "With those fractions the hub's T is the longer",
        longer_at == list(_DEMES[1:]),  # with one satellite the two models are the same
        f"it is longer at D = {listed}; {largest_hub.T:.3g} against {largest_pair.T:.3g} at D = {_DEMES[-1]}",
    )
    study.claim_agreement(
        "With those fractions, too, theory agrees with simulation", hubs.comparisons() + pairs.comparisons()
    )
