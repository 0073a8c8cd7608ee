"""Q and T from the reduced diffusion."""

import math
from dataclasses import dataclass, field

import mpmath
import numpy as np

from ..codegen.stable import MAX_DIGITS
from ..methods import by_name
from ..methods.diffusions import AnyDiffusion
from ..methods.estimate import Estimate
from ..model import start
from ..model.definition import AnyModel, with_values
from ..model.entries import Entries, Real, frozen
from ..model.errors import NoDiffusion, whole_number
from ..numeric.chain import faults
from .records import PRIVATE, Result, Table, Values, shown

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
    entry for each deme of `names`. `slope` is the exact dQ/ds at s = 0, from the refined method.
    """

    method: str
    order: int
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
    u: Entries
    Q_mutant: Entries
    lambda2: float | None
    coefficients: Coefficients
    validity: Validity
    _diffusion: AnyDiffusion = field(metadata=PRIVATE)
    _unit: str = field(metadata=PRIVATE)  # of T

    def _tables(self) -> list[Table]:
        header = [f"{self.method} method", f"order {self.order}", ""]
        return [[header, *self._fixation_rows(), *self._reduction_rows()], self._demes()]

    def _fixation_rows(self) -> Table:
        show, validity = self._show, self.validity
        rows = [
            ["z0", show(self.z0), "slow coordinate of the start"],
            ["Q", show(self.Q), f"chance that A fixes{_doubt(validity.Q_error)}"],
            ["log Q", show(self.log_Q), ""],
            ["T", show(self.T), f"mean {self._unit} until either allele fixes{_doubt(validity.T_error)}"],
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

    def _demes(self) -> Table:
        title, demes = "deme", np.arange(len(self.u))
        if len(demes) > _ALL_SHOWN:
            title = f"best {_BEST_SHOWN} of {len(demes):,} demes"
            demes = np.argsort(-self.Q_mutant.astype(float), kind="stable")[:_BEST_SHOWN]
        rows = [[self.names[k], self._show(self.u[k]), self._show(self.Q_mutant[k])] for k in demes]
        return [[title, "u", "Q of one mutant"], *rows]


def _doubt(error: float | None) -> str:
    if error is None:
        return ""
    size = f"{100 * error:.2g}%" if error < 0.995 else "over 100%"
    return f" (estimated error {size})"


def diffusion_of(prediction: Prediction) -> AnyDiffusion:
    """For values from other starts. It is no attribute, as each of those is a promise to users."""
    return prediction._diffusion  # noqa: SLF001


def predict(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str = "paper",
    digits: int | None = None,
) -> Prediction:
    """The fixation probability and times of the reduced diffusion, with estimates of their errors.

    Args:
        x0: The frequency of A at the start, in all demes or in each. Or give `n0`, the number of A in
            each deme, or `mutant_in`, the name of the deme that holds the only A. For reactions, `x0` is a point
            of the curve of equilibria, and `n0` has the count of each type, as in `{"a": 30, "b": 70}`.
        order: In s. Default 2 for the paper's method, or 1 for reactions; the highest affordable for the refined one.
        method: "paper", or "refined", which corrects the slow coordinate and the noise at finite N.
        digits: Work in mpmath to this many digits.
    """
    description = with_values(model)
    description.require_fixation()
    order = by_name.checked_order(method, order)
    digits = None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)
    given = start.given(description, x0, n0, mutant_in)
    try:
        with mpmath.workdps((digits or 15) + 30):
            return _record(method, by_name.method(method).estimate(description, given, order, digits))
    except NoDiffusion:
        fault = faults.in_a_sample(description)  # a slip in a rate is then the likelier cause
        if fault:
            raise fault from None
        raise


def _record(method: str, estimate: Estimate) -> Prediction:
    reduced, model = estimate.reduced, estimate.reduced.model
    generation = reduced.generation
    return Prediction(
        model=model.title,
        method=method,
        order=estimate.order,
        z0=estimate.z0,
        **estimate.fixation._asdict(),
        generations=None if generation is None else estimate.fixation.T / generation,
        Ne=reduced.Ne,
        slope=estimate.slope,
        names=model.names,
        u=frozen(reduced.u),
        Q_mutant=frozen(estimate.Q_mutant),
        lambda2=reduced.lambda2,
        coefficients=Coefficients(**reduced.coefficients),
        validity=Validity(**estimate.measures._asdict()),
        notes=(*model.notes, *estimate.notes),
        warnings=estimate.warnings,
        _digits=reduced.digits,
        _diffusion=estimate.diffusion,
        _unit=model.time_unit if model.counts_births or model.counts_generations else "time",
    )
