"""What `predict` returns, and its tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..methods.diffusions import AnyDiffusion
from ..methods.reduction.validity import TOLERATED
from ..model.entries import Entries, Floats, Real
from .records import PRIVATE, Result, Table, Values, shown, tables_of

_ALL_SHOWN, _BEST_SHOWN = 12, 8  # demes in a table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Coefficients(Values):
    """The paper's coefficients; None for one that depends on the frequency."""

    a1: Real | None
    a2: Real | None
    a3: Real | None
    b1: Real | None
    r_N: Real | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validity(Values):
    """A measure is None where it does not apply.

    Attributes:
        paper_rule: Whether |lambda2| exceeds both N**-0.5 and |s|. For information: it is not scale-free.
        separation: The time on which z moves over the time on which the slowest other mode decays.
        F_ST: The share of z(1 - z) that lies between demes.
        displacement: The largest |s y_i|, where the slow subspace is x = z + s z(1 - z) y.
        Q_error: An estimate of the relative error in Q.
        T_error: An estimate of the relative error in T.
    """

    paper_rule: bool
    separation: float | None
    F_ST: float | None
    displacement: float | None
    Q_error: float | None
    T_error: float | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(Result):
    """Times are in births, in generations, or in the unit of the user's rates; `generations` is T in generations.

    `Ne` is the size of the one Moran or Wright-Fisher deme that drifts as fast, where the demes mix quickly.
    `z0` is the slow coordinate of the start. `u` and `Q_mutant`, the chance that one mutant fixes, have an
    entry for each deme of `names`. `slope` is the exact dQ/ds at s = 0, from the refined method. Under the
    branching and auto methods, a value that theory cannot give is None, and a warning says why.
    """

    method: str
    order: int | None
    z0: Real
    Q: Real
    log_Q: Real
    T: Real
    log_T: Real
    T_fixation: Real | None
    T_loss: Real | None
    generations: Real | None
    Ne: Real | None
    slope: Real | None
    names: tuple[str, ...]
    u: Entries | None
    Q_mutant: Entries | None
    lambda2: float | None
    coefficients: Coefficients
    validity: Validity
    _diffusion: AnyDiffusion | None = field(metadata=PRIVATE)
    _unit: str = field(metadata=PRIVATE)  # of T
    _best: Callable[[], "Prediction | None"] | None = field(metadata=PRIVATE)  # gives that of the auto method

    def _tables(self) -> list[Table]:
        header = [f"{self.method} method", f"order {self.order}", ""]
        own = [header, *self._fixation_rows(), *self._reduction_rows()]
        best = self._better
        if best is None:
            return [own, self._demes({"u": self.u, "Q of one mutant": self.Q_mutant})]
        by_deme = {"u": self.u, "Q of one mutant, auto": best.Q_mutant, "Q of one mutant, paper": self.Q_mutant}
        return [_summary(best), own, self._demes(by_deme)]

    @cached_property
    def _better(self) -> "Prediction | None":
        """It is worked out only to be shown, and only where this one is in doubt."""
        errors = (self.validity.Q_error, self.validity.T_error)
        is_in_doubt = any(error is not None and error > TOLERATED for error in errors)
        return self._best() if self._best and is_in_doubt else None

    def _note_on(self, name: str) -> str:
        return _doubt(self.validity[f"{name}_error"])

    def _fixation_rows(self) -> Table:
        show = self._show
        rows = [
            ["z0", show(self.z0), "slow coordinate of the start"],
            ["Q", show(self.Q), f"chance that A fixes{self._note_on('Q')}"],
            ["log Q", show(self.log_Q), ""],
            ["T", show(self.T), f"mean {self._unit} until either allele fixes{self._note_on('T')}"],
        ]
        if self.T == math.inf:
            rows.append(["log T", show(self.log_T), ""])
        rows += [
            ["generations", show(self.generations), "the same, in generations"],
            ["T fixation", show(self.T_fixation), "given that A fixes"],
            ["T loss", show(self.T_loss), "given that A is lost"],
        ]
        if self.slope is not None:
            rows.append(["slope", show(self.slope), "dQ/ds at s = 0, exact"])
        return rows

    def _reduction_rows(self) -> Table:
        validity, ideal = self.validity, "Wright-Fisher" if self._unit == "generations" else "Moran"
        return [
            ["Ne", self._show(self.Ne), f"size of a {ideal} deme with the same drift, if the demes mix quickly"],
            *([name, self._show(value), ""] for name, value in self.coefficients.items()),
            ["lambda2", shown(self.lambda2), f"the paper's rule holds: {shown(validity.paper_rule)}"],
            ["separation", shown(validity.separation), "slow timescale over the slowest fast one"],
            ["F_ST", shown(validity.F_ST), "variation between demes"],
            ["displacement", shown(validity.displacement), "of the slow subspace by selection"],
        ]

    def _demes(self, columns: dict[str, Entries | None]) -> Table:
        """Many demes are ranked by the first column after u."""
        known = {title: values for title, values in columns.items() if values is not None}
        title, demes = "deme", np.arange(len(self.names))
        if len(demes) > _ALL_SHOWN:
            ranking = next((values for name, values in known.items() if name != "u"), np.zeros(len(demes)))
            title = f"best {_BEST_SHOWN} of {len(demes):,} demes"
            demes = np.argsort(-ranking.astype(float), kind="stable")[:_BEST_SHOWN]
        rows = [[self.names[k], *(self._show(values[k]) for values in known.values())] for k in demes]
        return [[title, *known], *rows]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Methods(Values):
    """Which gave each number: "exact", "paper", "refined" or "branching"; None where none could.

    `T` stands for all the times, and `establishment` for the growth rates too.
    """

    Q: str | None
    T: str | None
    Q_mutant: str | None
    establishment: str | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WithInvasion(Prediction):
    """A prediction by the branching or the auto method.

    `growth_A` and `growth_B` are each allele's rate of increase when rare: per generation, or where the rates show
    none in their own unit. `establishment` has, for each deme, the chance that one A escapes early loss.
    """

    growth_A: float | None
    growth_B: float | None
    establishment: Floats | None
    methods: Methods

    def _tables(self) -> list[Table]:
        rows = [[f"{self.method} method", "", ""], *self._fixation_rows(), *self._growth_rows()]
        if self.Ne is not None or self.lambda2 is not None:
            rows += [row for row in self._reduction_rows() if row[0] in ("Ne", "F_ST")]
        by_deme = {"u": self.u, "Q of one mutant": self.Q_mutant, "establishment": self.establishment}
        return [[row for row in rows if row[1] != "-" or row[0] in ("Q", "T")], self._demes(by_deme)]

    def _growth_rows(self) -> Table:
        unit = "generation" if self._unit != "time" or self.Ne is not None else "unit of time"
        return [
            [f"growth {name}", shown(rate), f"rate of increase of {name} when rare, per {unit}"]
            for name, rate in (("A", self.growth_A), ("B", self.growth_B))
        ]

    def _note_on(self, name: str) -> str:
        source, error = self.methods[name], self.validity[f"{name}_error"]
        if source is None:
            is_protected = min(self.growth_A or 0, self.growth_B or 0) > 0
            if is_protected:
                return " (no method gives it, under this protected polymorphism)"
            return " (no method gives it)"
        if source == "exact":
            return " (exact chain)"
        return _doubt(error, f"{source} method, " if source != self.method else "")


def _summary(best: Prediction) -> Table:
    """Of the auto method, to stand before the paper's."""
    (header, *rows), _ = tables_of(best)
    return [header, *(row for row in rows if row[0] in ("Q", "T", "generations", "growth A", "growth B"))]


def _doubt(error: float | None, source: str = "") -> str:
    if error is None:
        return ""
    size = f"{100 * error:.2g}%" if error < 0.995 else "over 100%"
    return f" ({source}estimated error {size})"


def diffusion_of(prediction: Prediction) -> AnyDiffusion | None:
    """That its Q is from, if any. It is no attribute, as each of those is a promise to users."""
    return prediction._diffusion  # noqa: SLF001
