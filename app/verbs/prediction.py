"""What `predict` returns, and its tables."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...methods.diffusion.diffusions import Diffusion
from ...methods.predictors.auto.choice import EXACT, SIMULATED
from ...model.entries import Entries, Floats, Real
from ..records import PRIVATE, Result, Table, Values, shown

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
        Q_error: An estimate of the relative error in Q. For a simulated number it is the standard error over the value.
        T_error: The same for T; and so for `T_fixation_error`, `T_loss_error`, and each deme in `Q_mutant_error`.
    """

    paper_rule: bool
    separation: float | None
    F_ST: float | None
    displacement: float | None
    Q_error: float | None
    T_error: float | None
    T_fixation_error: float | None
    T_loss_error: float | None
    Q_mutant_error: Floats | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(Result):
    """Times are in births, in generations, or in the unit of the user's rates; `generations` is T in generations.

    `Ne` is the size of the one Moran or Wright-Fisher deme that drifts as fast, where the demes mix quickly.
    `z0` is the slow coordinate of the start. `u` and `Q_mutant`, the chance that one mutant fixes, have an
    entry for each deme of `names`. `slope` is the exact dQ/ds at s = 0, from the refined method. A value that
    the method cannot give is None, or in `Q_mutant` NaN, and a warning says why.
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
    _diffusion: Diffusion | None = field(metadata=PRIVATE)
    _unit: str = field(metadata=PRIVATE)  # of T

    def _tables(self) -> list[Table]:
        header = [f"{self.method} method", f"order {self.order}", ""]
        return [[header, *self._fixation_rows(), *self._reduction_rows()], self._demes({})]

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
            ["T fixation", show(self.T_fixation), f"given that A fixes{self._note_on('T_fixation')}"],
            ["T loss", show(self.T_loss), f"given that A is lost{self._note_on('T_loss')}"],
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

    def _note_on_a_mutant(self, deme: int) -> str:
        errors = self.validity.Q_mutant_error
        return "-" if errors is None or math.isnan(errors[deme]) else _percent(errors[deme])

    def _demes(self, more: dict[str, Entries | None]) -> Table:
        """Many demes are ranked by their mutants, or failing that by the first of the other columns."""
        columns = {"u": self.u, "Q of one mutant": self.Q_mutant, **more}
        known = {title: values for title, values in columns.items() if values is not None}
        title, demes = "deme", np.arange(len(self.names))
        if len(demes) > _ALL_SHOWN:
            ranking = next((values for name, values in known.items() if name != "u"), np.zeros(len(demes)))
            title = f"best {_BEST_SHOWN} of {len(demes):,} demes"
            demes = np.argsort(-ranking.astype(float), kind="stable")[:_BEST_SHOWN]
        cells = {title: [self.names[k] for k in demes]}
        for name, values in known.items():
            cells[name] = [self._show(values[k]) if values[k] == values[k] else "-" for k in demes]
            if values is self.Q_mutant:
                cells["its error"] = [self._note_on_a_mutant(k) for k in demes.tolist()]
        return [list(cells), *map(list, zip(*cells.values(), strict=True))]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Methods(Values):
    """Which gave each number: "exact", "simulate" or the name of a theory; None where none could.

    `by_deme` has the method of each deme's mutant, and `Q_mutant` names all of those. `establishment` stands for the
    growth rates too.
    """

    Q: str | None
    T: str | None
    T_fixation: str | None
    T_loss: str | None
    Q_mutant: str | None
    by_deme: tuple[str | None, ...]
    establishment: str | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WithInvasion(Prediction):
    """A prediction by a method that has no order in s, as the default has not.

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
        rows = [row for row in rows if row[1] != "-" or row[0] in ("Q", "T")]
        demes = self._demes({"establishment": self.establishment})
        return [rows, demes] if len(demes[0]) > 1 else [rows]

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
        if source == EXACT:
            return " (exact chain)"
        if source == SIMULATED:
            return f" (simulated, standard error {_percent(error)})"
        return _doubt(error, f"{source} method, " if source != self.method else "")

    def _note_on_a_mutant(self, deme: int) -> str:
        source, error = self.methods.by_deme[deme], super()._note_on_a_mutant(deme)
        if source in (None, self.method):
            return error
        return {EXACT: "exact chain", SIMULATED: f"{error}, simulated"}.get(str(source), f"{error}, {source}")


def _doubt(error: float | None, source: str = "") -> str:
    return "" if error is None else f" ({source}estimated error {_percent(error)})"


def _percent(error: float) -> str:
    return f"{100 * error:.2g}%" if error < 0.995 else "over 100%"


def diffusion_of(prediction: Prediction) -> Diffusion | None:
    """That its Q is from, if any. It is no attribute, as each of those is a promise to users."""
    return prediction._diffusion  # noqa: SLF001
