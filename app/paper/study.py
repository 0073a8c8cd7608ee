"""What the parts of the reproduction share: its simulations, and its record of figures, claims and choices."""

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
from ..plots.drawing import save
from ..progress import working
from ..verbs.simulate import Simulation, simulated
from .comparison import Comparison, compared, in_words, verdict
from .figure_data import write_data

RUNS = 2_000  # where the paper does not say
STARTS = (0.1, 0.3, 0.5, 0.7, 0.9)

# For each point of the quick version:
_QUICK_BIRTHS = 1_500_000
FEWEST_RUNS = 6


class Claim(NamedTuple):
    text: str  # what the paper says
    holds: bool | None  # None where the runs are too few to tell
    finding: str  # what we find


class SavedFigure(NamedTuple):
    name: str  # of its files
    caption: str


@dataclass
class Study:
    """`choices` are the matrices and values that the paper withholds, in words."""

    folder: Path
    quick: bool
    claims: list[Claim] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    figures: list[SavedFigure] = field(default_factory=list)
    _seeds: Iterator[int] = field(default_factory=lambda: count(1))

    def simulate(self, model: Model, x0: float | Sequence[float], runs: int = RUNS, **options: Any) -> Simulation:
        """Seeds are 1, 2, 3, ... in the order of the figures. `options` are those of `simulated`."""
        description = description_of(model)
        n0, notes = initial_state.individuals(description, initial_state.frequencies(description, x0))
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
        starts: Sequence[float] = STARTS,
        *,
        order: int = 2,
        up_to: float = 1.0,
    ) -> list[Comparison]:
        """Draw theory as lines and simulation as points, on the axes given for "Q" and "T", and compare the two."""
        simulations = [self.simulate(model, x0) for x0 in starts]
        diffusion = ReducedModel(description_of(model), order=order).diffusion
        comparisons = []
        for quantity, ax in axes.items():
            plot_fixation(model, quantity, ax=ax, label=label, method="paper", order=order, up_to=up_to)
            colour = ax.lines[-1].get_color()
            drawing.simulated_points(ax, starts, simulations, quantity, colour, f"_{label}, simulation")
            ax.legend(fontsize="small")
            for theory, simulation in zip(diffusion.value(quantity, starts), simulations, strict=True):
                comparisons.append(compared(theory, simulation, quantity))
        return comparisons

    def claim(self, text: str, holds: bool | np.bool_ | None, finding: str) -> None:
        """`holds` is None where the runs are too few to tell."""
        self.claims.append(Claim(text, None if holds is None else bool(holds), finding))

    def claim_agreement(self, text: str, comparisons: Sequence[Comparison]) -> None:
        """A claim that the theory agrees with simulation."""
        self.claim(text, verdict(comparisons), in_words(comparisons))

    def chose(self, text: str) -> None:
        self.choices.append(text)

    def chose_network(self, what: str, model: Model) -> None:
        beta = ", ".join(map(str, model.beta))
        lines = [f"{what}; beta = {beta}:", ""]
        for row in model.migration.tolist():
            shares = "  ".join(f"{float(share):.4f}" for share in row)
            lines.append(f"    {shares}")
        self.chose("\n".join(lines))

    @contextmanager
    def figure(self, name: str, caption: str, rows: int = 1, columns: int = 2) -> Iterator[list[Axes]]:
        """The axes of one figure, row by row. It is then saved with the data that it shows."""
        figure = Figure((5 * columns, 3.9 * rows), dpi=130, layout="constrained")
        name = f"{len(self.figures) + 1:02}_{name}"
        with working(name):
            yield list(figure.subplots(rows, columns, squeeze=False).ravel())
        figure.suptitle(caption, fontsize="medium")
        save(figure, self.folder / f"{name}.png")
        figure.set_layout_engine("none")  # keep the layout that was just worked out
        save(figure, self.folder / f"{name}.pdf")
        write_data(figure, self.folder / f"{name}.csv")
        self.figures.append(SavedFigure(name, caption))
