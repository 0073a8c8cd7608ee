"""What the parts of the reproduction share: figures and their data, simulations, and the list of claims."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure

from ...model import start
from ...model.model import Model
from ...numeric.simulator.adaptive import Adaptive
from .. import plots
from ..progress import reporter
from ..reduced import Reduced
from ..simulate import Simulation, seconds, simulated
from ..tabular import write_csv

RUNS = 2_000  # where the paper does not say
_QUICK, FEWEST = 0.004, 6  # for each point of the quick version: the forecast seconds, and the least runs
STARTS = (0.1, 0.3, 0.5, 0.7, 0.9)
TOLERANCE = 0.05  # "agrees" is within this share of the theory, plus four standard errors


@dataclass(frozen=True)
class Comparison:
    """One simulated mean beside the theory."""

    quantity: str
    theory: float
    value: float
    error: float

    @property
    def agrees(self) -> bool:
        return abs(self.value - self.theory) <= TOLERANCE * self.theory + 4 * self.error


def compared(theory: float, found: Simulation, quantity: str) -> Comparison:
    """A few runs understate their own spread, so the standard error of Q is the theory's, and below 100 runs
    that of T is at least an exponential distribution's."""
    spread = (theory * (1 - theory)) ** 0.5 if quantity == "Q" else theory * (found.runs < 100)
    error = max(spread / found.runs**0.5, (found.T_se or 0.0) * (quantity == "T"))
    return Comparison(quantity, theory, found[quantity], error)


@dataclass
class Study:
    folder: Path
    quick: bool
    claims: list[tuple[str, bool, str]] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    _seeds: Iterator[int] = field(default_factory=lambda: count(1))

    def simulate(self, model: Model, x0: Any, runs: int = RUNS, **options: Any) -> Simulation:
        """Seeds are 1, 2, 3, ... in the order of the figures."""
        n0, notes = start.individuals(model, start.frequencies(model, x0))
        if self.quick:  # so few runs would leave the vector kernel's lanes idle
            runs, options["kernel"] = int(min(runs, max(_QUICK / seconds(model, n0, 1, 1), FEWEST))), Adaptive
        return simulated(model, n0, notes, runs=runs, seed=next(self._seeds), **options)

    def fixation(
        self, model: Model, axes: dict[str, Any], label: str, starts: Sequence[float] = STARTS, **options: Any
    ) -> list[Comparison]:
        """Theory as lines and simulation as points, on the axes given for "Q" and "T"."""
        found, comparisons = [self.simulate(model, x) for x in starts], []
        for quantity, ax in axes.items():
            plots.plot_fixation(model, quantity, ax=ax, label=label, **options)
            colour, errors = ax.lines[-1].get_color(), [x[f"{quantity}_se"] for x in found]
            plots.points(ax, starts, [x[quantity] for x in found], errors, colour, f"_{label}, simulation")
            theory = Reduced(model, options.get("order", 2), derived=False).diffusion.value(quantity, starts)
            comparisons += [compared(value, x, quantity) for value, x in zip(theory, found, strict=True)]
            ax.legend(fontsize="small")
        return comparisons

    def claim(self, text: str, holds: Any, figure: str) -> None:
        self.claims.append((text, bool(holds), figure))

    def agreement(self, text: str, comparisons: Sequence[Comparison]) -> None:
        worst = max(comparisons, key=lambda c: abs(c.value - c.theory) / (c.error or 1e-300))
        figure = (
            f"{sum(c.agrees for c in comparisons)} of {len(comparisons)} points agree; the furthest in standard errors "
            f"is {worst.value:.4g} +- {worst.error:.2g} against {worst.theory:.4g}"
        )
        self.claim(text, all(c.agrees for c in comparisons), figure)

    def chose(self, what: str, model: Model) -> None:
        rows = "\n".join("    " + "  ".join(f"{float(x):.4f}" for x in row) for row in model.migration.tolist())
        self.choices.append(f"{what}; beta = {', '.join(map(str, model.beta))}:\n\n{rows}")

    @contextmanager
    def figure(self, name: str, caption: str, rows: int = 1, columns: int = 2) -> Iterator[Any]:
        """Axes for one figure, which is then saved with the data that it shows."""
        figure = Figure((5 * columns, 3.9 * rows), dpi=130, layout="constrained")
        name = f"{len(self.figures) + 1:02}_{name}"
        with reporter.get().task(name):
            yield figure.subplots(rows, columns, squeeze=False).ravel()
        figure.suptitle(caption, fontsize="medium")
        figure.savefig(self.folder / f"{name}.png")
        figure.set_layout_engine("none")  # keep the layout that was just worked out
        figure.savefig(self.folder / f"{name}.pdf")
        panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
        data = ((k, *row) for k, ax in enumerate(panels, 1) for row in _plotted(ax))
        write_csv(self.folder / f"{name}.csv", [("panel", "series", "x", "y", "standard_error", "value"), *data])
        self.figures.append((name, caption))


def _plotted(ax: Any) -> Iterator[tuple[Any, ...]]:
    """What is drawn on the axes, as rows of series, x, y, standard error and colour value."""
    parts = set()
    for container in ax.containers:
        label = str(container.get_label()).lstrip("_")
        if isinstance(container, ErrorbarContainer):
            line, caps, _ = container.lines
            parts |= {line, *caps}
            errors = (np.array(caps[1].get_ydata(), float) - np.array(caps[0].get_ydata(), float)) / 2
            yield from (
                (label, x, y, error, None) for (x, y), error in zip(np.array(line.get_xydata()), errors, strict=True)
            )
        elif isinstance(container, BarContainer):
            yield from (("histogram", bar.get_center()[0], bar.get_height(), None, None) for bar in container)
    for line in ax.lines:
        if line not in parts:
            yield from (
                (line.get_label().lstrip("_").replace("child", "line "), x, y, None, None) for x, y in line.get_xydata()
            )
    for collection in ax.collections:
        if isinstance(collection, QuadMesh):
            corners = np.array(collection.get_coordinates())
            places = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)
            label = "0 A, 1 B, 2 polymorphic, 3 either, 4 neutral"
        elif isinstance(collection, PathCollection):
            places, label = np.array(collection.get_offsets()), "demes, with u"
        else:
            continue
        yield from (
            (label, x, y, None, value)
            for (x, y), value in zip(places, np.ravel(np.array(collection.get_array())), strict=True)
        )
