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

from ...methods.reduction.reduced import Reduced
from ...model import start
from ...model.definition import description_of
from ...model.model import Model
from ...numeric.simulator.adaptive import Adaptive
from .. import plots
from ..forecast import predicted_time
from ..progress import reporter
from ..simulate import Simulation, simulated
from ..tabular import write_csv

RUNS = 2_000  # where the paper does not say
_QUICK, FEWEST = 1_500_000, 6  # for each point of the quick version: the births that it may use, and the least runs
STARTS = (0.1, 0.3, 0.5, 0.7, 0.9)
TOLERANCE = 0.05  # "agrees" is within this share of the theory, plus four standard errors
RESOLUTION = 1 / 3  # a point can tell if four standard errors are within this share of the theory
_NORMAL = 100  # runs, from which a mean is taken to be normal


@dataclass(frozen=True)
class Comparison:
    """One simulated mean beside the theory."""

    quantity: str
    theory: float
    value: float
    error: float
    runs: int

    @property
    def agrees(self) -> bool:
        return abs(self.value - self.theory) <= TOLERANCE * self.theory + 4 * self.error

    @property
    def can_tell(self) -> bool:
        """Whether a plainly wrong theory would fail. A chance near 1 is judged by its complement."""
        size = min(self.theory, 1 - self.theory) if self.quantity == "Q" else self.theory
        return self.runs >= _NORMAL and 4 * self.error <= RESOLUTION * size

    def __str__(self) -> str:
        return f"{self.value:.4g} +- {self.error:.2g} against {self.theory:.4g}"


def verdict(comparisons: Sequence[Comparison]) -> bool | None:
    """False if a point disagrees; True if none does, and each quantity has a point that can tell; otherwise None."""
    if any(c.runs >= _NORMAL and not c.agrees for c in comparisons):
        return False
    untested = {c.quantity for c in comparisons} - {c.quantity for c in comparisons if c.can_tell}
    return None if untested else True


def compared(theory: float, found: Simulation, quantity: str) -> Comparison:
    """A few runs understate their own spread, so the standard error of Q is the theory's, and below 100 runs
    that of T is at least an exponential distribution's."""
    spread = (theory * (1 - theory)) ** 0.5 if quantity == "Q" else theory * (found.runs < _NORMAL)
    error = max(spread / found.runs**0.5, (found.T_se or 0.0) * (quantity == "T"))
    return Comparison(quantity, theory, found[quantity], error, found.runs)


@dataclass
class Study:
    folder: Path
    quick: bool
    claims: list[tuple[str, bool | None, str]] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    _seeds: Iterator[int] = field(default_factory=lambda: count(1))

    def simulate(self, model: Model, x0: Any, runs: int = RUNS, **options: Any) -> Simulation:
        """Seeds are 1, 2, 3, ... in the order of the figures."""
        description = description_of(model)
        n0, notes = start.individuals(description, start.frequencies(description, x0))
        if self.quick:  # so few runs would leave the vector kernel's lanes idle
            affordable = _QUICK / predicted_time(description, n0).value
            runs = int(min(runs, max(affordable, FEWEST)))
            if "grid" not in options:
                options["kernel"] = Adaptive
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
        """`holds` is None where the runs are too few to tell."""
        self.claims.append((text, None if holds is None else bool(holds), figure))

    def agreement(self, text: str, comparisons: Sequence[Comparison]) -> None:
        holds = verdict(comparisons)
        judged = [c for c in comparisons if c.runs >= _NORMAL]
        figure = f"{sum(c.can_tell for c in comparisons)} of {len(comparisons)} points have enough runs to tell"
        if holds is not None:
            worst = max(judged, key=lambda c: abs(c.value - c.theory) / (c.error or 1e-300))
            figure += f", and {sum(not c.agrees for c in judged)} disagree; the furthest in standard errors is {worst}"
        self.claim(text, holds, figure)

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
