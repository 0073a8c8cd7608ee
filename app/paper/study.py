"""What the parts of the reproduction share: simulations, their comparison with theory, and the record of findings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...methods.reduction.reduced import ReducedModel
from ...model import initial_state
from ...model.builders.definition import description_of
from ...model.builders.model import Model
from ...numeric.simulator.kernels.moran_alias import MoranAlias
from ..forecast import predicted_time
from ..plots import drawing, plot_fixation
from ..progress import working
from ..verbs.simulate import Simulation, simulated
from .figure_data import write_data

TOLERANCE = 0.05  # "agrees" is within this fraction of the theory, plus four standard errors
RESOLUTION = 1 / 3  # a point can tell if four standard errors are within this fraction of the theory
_NORMAL = 100  # runs, from which a mean is taken to be normal


@dataclass(frozen=True)
class Comparison:
    """One simulated mean of Q or T beside the theory. `error` is the standard error of that mean."""

    quantity: str
    theory: float
    value: float
    error: float
    runs: int

    @property
    def is_normal(self) -> bool:
        """Whether the runs are enough for standard errors to judge by."""
        return self.runs >= _NORMAL

    @property
    def agrees(self) -> bool:
        return abs(self.value - self.theory) <= TOLERANCE * self.theory + 4 * self.error

    @property
    def can_tell(self) -> bool:
        """Whether a plainly wrong theory would fail. A probability near 1 is judged by its complement."""
        size = min(self.theory, 1 - self.theory) if self.quantity == "Q" else self.theory
        return self.is_normal and 4 * self.error <= RESOLUTION * size

    @property
    def gap_in_errors(self) -> float:
        return abs(self.value - self.theory) / (self.error or 1e-300)

    def __str__(self) -> str:
        return f"{self.value:.4g} +- {self.error:.2g} against {self.theory:.4g}"


def compared(theory: float, simulation: Simulation, quantity: str) -> Comparison:
    """Compare a simulated Q or T with theory. A few runs understate their spread, so theory supplies it if it can."""
    runs, error = simulation.runs, simulation.T_se or 0.0
    if quantity == "Q":
        error = (theory * (1 - theory)) ** 0.5 / runs**0.5
    elif runs < _NORMAL:
        error = max(theory / runs**0.5, error)  # the standard deviation of an exponential time equals its mean
    return Comparison(quantity, theory, simulation[quantity], error, runs)


def verdict(comparisons: Sequence[Comparison]) -> bool | None:
    """Return False if a point disagrees; True if none does and each quantity has one that can tell; or else None."""
    if any(point.is_normal and not point.agrees for point in comparisons):
        return False
    quantities = {point.quantity for point in comparisons}
    tested = {point.quantity for point in comparisons if point.can_tell}
    return True if tested == quantities else None


RUNS = 2_000  # where the paper does not say
INITIAL_FREQUENCIES = (0.1, 0.3, 0.5, 0.7, 0.9)

# For each point of the quick version:
_QUICK_BIRTHS = 1_500_000
FEWEST_RUNS = 6


class Claim(NamedTuple):
    """A claim of the paper, and what we find."""

    text: str  # what the paper says
    holds: bool | None  # None where the runs are too few to tell
    finding: str  # what we find


@dataclass
class Study:
    """The record of a reproduction. `choices` describes the matrices and values that the paper withholds."""

    folder: Path
    quick: bool
    claims: list[Claim] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)  # the caption of each, by the name of its files
    _seeds: Iterator[int] = field(default_factory=lambda: count(1))

    def simulate(self, model: Model, x0: float | Sequence[float], runs: int = RUNS, **options: Any) -> Simulation:
        """Simulate with the next seed: 1, 2, 3, ... in the order of the figures. `options` are those of `simulated`."""
        description = description_of(model)
        n0, notes = initial_state.rounded_copies(description, initial_state.frequencies(description, x0))
        if self.quick:
            affordable = _QUICK_BIRTHS / predicted_time(description, n0).value
            runs = int(min(runs, max(affordable, FEWEST_RUNS)))
            if "grid" not in options:
                options["kernel"] = MoranAlias  # so few runs would leave the vector kernel's lanes idle
        return simulated(model, n0, notes, runs=runs, seed=next(self._seeds), **options)

    def fixation(
        self,
        model: Model,
        axes: Mapping[str, Axes],
        label: str,
        frequencies: Sequence[float] = INITIAL_FREQUENCIES,
        *,
        order: int = 2,
        up_to: float = 1.0,
    ) -> list[Comparison]:
        """Draw theory as lines and simulation as points, on the axes given for "Q" and "T", and compare the two."""
        simulations = [self.simulate(model, x0) for x0 in frequencies]
        diffusion = ReducedModel(description_of(model), order=order).diffusion
        comparisons = []
        for quantity, ax in axes.items():
            plot_fixation(model, quantity, ax=ax, label=label, method="paper", order=order, up_to=up_to)
            colour = ax.lines[-1].get_color()
            drawing.simulated_points(ax, frequencies, simulations, quantity, colour, f"_{label}, simulation")
            ax.legend(fontsize="small")
            for theory, simulation in zip(diffusion.value(quantity, frequencies), simulations, strict=True):
                comparisons.append(compared(theory, simulation, quantity))
        return comparisons

    def claim(self, text: str, holds: bool | np.bool_ | None, finding: str) -> None:
        """Record a claim. `holds` is None where the runs are too few to tell."""
        self.claims.append(Claim(text, None if holds is None else bool(holds), finding))

    def claim_agreement(self, text: str, comparisons: Sequence[Comparison]) -> None:
        """Record a claim that the theory agrees with simulation, with the grounds of the verdict."""
        holds = verdict(comparisons)
        telling = sum(point.can_tell for point in comparisons)
        finding = f"{telling} of {len(comparisons)} points have enough runs to tell"
        if holds is not None:
            judged = [point for point in comparisons if point.is_normal]
            disagreeing = sum(not point.agrees for point in judged)
            furthest = max(judged, key=lambda point: point.gap_in_errors)
            finding += f", and {disagreeing} disagree; the furthest in standard errors is {furthest}"
        self.claim(text, holds, finding)

    def chose_network(self, what: str, model: Model) -> None:
        """Record the sizes and the migration matrix of a network that the paper withholds."""
        beta = ", ".join(map(str, model.beta))
        rows = ["    " + "  ".join(f"{float(entry):.4f}" for entry in row) for row in model.migration.tolist()]
        self.choices.append("\n".join([f"{what}; beta = {beta}:", "", *rows]))

    @contextmanager
    def figure(self, name: str, caption: str, rows: int = 1, columns: int = 2) -> Iterator[list[Axes]]:
        """Yield the axes of one figure, row by row, and then save it with the data that it shows."""
        figure = Figure((5 * columns, 3.9 * rows), dpi=130, layout="constrained")
        name = f"{len(self.figures) + 1:02}_{name}"
        with working(name):
            yield list(figure.subplots(rows, columns, squeeze=False).ravel())
        figure.suptitle(caption, fontsize="medium")
        drawing.save(figure, self.folder / f"{name}.png")
        figure.set_layout_engine("none")  # keep the layout that was just worked out
        drawing.save(figure, self.folder / f"{name}.pdf")
        write_data(figure, self.folder / f"{name}.csv")
        self.figures[name] = caption
