"""Q and T from the reduced diffusion."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np

from ..codegen.stable import MAX_DIGITS
from ..methods import refined as refinement
from ..methods.reduction import validity
from ..methods.reduction.reduced import Reduced
from ..methods.reduction.validity import Validity, gaps, logs
from ..methods.refined import Refined
from ..model import start
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError, listing, quoted, unknown, whole_number
from ..model.model import Model, describe, require_fixation, require_values
from ..model.process import Process
from ..numeric.chain import rates as own_rates
from ..symbolic.derivation import MAX_ORDER
from .records import PRIVATE, Result, Table, Values, frozen, shown

METHODS = ("paper", "refined")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Coefficients(Values):
    """The paper's coefficients; None for one that depends on the frequency."""

    a1: Any
    a2: Any
    a3: Any
    b1: Any
    r_N: Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(Result):
    """Times are in births, or in the unit of a process's rates; `generations` is T in generations.

    `Ne` is the size of the one Moran deme that drifts as fast per generation, where the demes mix quickly.
    `z0` is the slow coordinate of the start. `u` and `Q_mutant`, the chance that one mutant fixes, have an
    entry for each deme of `names`. `slope` is the exact dQ/ds at s = 0, from the refined method.
    """

    method: str
    order: int
    z0: Any
    Q: Any
    log_Q: Any
    T: Any
    log_T: Any
    T_fixation: Any
    T_loss: Any
    generations: Any
    Ne: Any
    slope: Any
    names: tuple[str, ...]
    u: Any
    Q_mutant: Any
    lambda2: float | None
    coefficients: Coefficients
    validity: Validity
    _diffusion: Any = field(metadata=PRIVATE)
    _unit: str = field(metadata=PRIVATE)  # of T

    def _tables(self) -> list[Table]:
        show, v = self._show, self.validity
        rows = [
            ["z0", show(self.z0), "slow coordinate of the start"],
            ["Q", show(self.Q), "chance that A fixes" + _doubt(v.Q_error)],
            ["log Q", show(self.log_Q), ""],
            ["T", show(self.T), f"mean {self._unit} until either allele fixes{_doubt(v.T_error)}"],
            *[["log T", show(self.log_T), ""]] * (self.T == math.inf),
            ["generations", show(self.generations), "the same, in generations"],
            ["T fixation", show(self.T_fixation), "given that A fixes"],
            ["T loss", show(self.T_loss), "given that A is lost"],
            *[["slope", show(self.slope), "dQ/ds at s = 0, exact"]] * (self.slope is not None),
            ["Ne", show(self.Ne), "size of a Moran deme with the same drift, if the demes mix quickly"],
            *([name, show(value), ""] for name, value in self.coefficients.items()),
            ["lambda2", shown(self.lambda2), f"the paper's rule holds: {shown(v.paper_rule)}"],
            ["separation", shown(v.separation), "slow timescale over the slowest fast one"],
            ["F_ST", shown(v.F_ST), "variation between demes"],
            ["displacement", shown(v.displacement), "of the slow subspace by selection"],
        ]
        best = np.argsort(-self.Q_mutant.astype(float), kind="stable")[:8] if len(self.u) > 12 else range(len(self.u))
        title = "deme" if len(self.u) <= 12 else f"best 8 of {len(self.u):,} demes"
        demes = [[self.names[k], show(self.u[k]), show(self.Q_mutant[k])] for k in best]
        return [
            [[f"{self.method} method", f"order {self.order}", ""], *rows],
            [[title, "u", "Q of one mutant"], *demes],
        ]


def _doubt(error: float | None) -> str:
    return "" if error is None else f" (estimated error {f'{100 * error:.2g}%' if error < 0.995 else 'over 100%'})"


def predict(
    model: Model | Process,
    x0: Any = None,
    *,
    n0: Any = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str = "paper",
    digits: int | None = None,
) -> Prediction:
    """The fixation probability and times of the reduced diffusion, with estimates of their errors.

    Args:
        x0: The frequency of A at the start, in all demes or in each. Or give `n0`, the number of A in
            each deme, or `mutant_in`, the name of the deme that holds the only A.
        order: In s. Default 2 for the paper's method, and the highest affordable for the refined one.
        method: "paper", or "refined", which corrects the slow coordinate and the noise at finite N.
        digits: Work in mpmath to this many digits.
    """
    require_values(model)
    require_fixation(model)
    order = checked_order(method, order)
    digits = None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)
    frequencies = start.frequencies(model, x0, n0, mutant_in)
    with mpmath.workdps((digits or 15) + 30):
        reduced = Reduced(model, 2 if order is None or method == "refined" else order, digits)
        return _prediction(reduced, frequencies, method, order)


def checked_order(method: str, order: int | None) -> int | None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    least, most = (0, MAX_ORDER) if method == "paper" else (1, refinement.MAX_ORDER)
    return None if order is None else whole_number(order, "order", least, most)


def _prediction(reduced: Reduced, x0: Entries, method: str, order: int | None) -> Prediction:
    model, notes = reduced.model, list(getattr(reduced.model, "notes", ()))
    diffusion, z0, slope, truncation = reduced.diffusion, reduced.start(x0), None, None
    if method == "refined":
        best, truncation = _best(reduced, x0, order, notes)
        diffusion, z0, mutants, order, slope = (best.diffusion, best.start, best.mutants(), best.order, best.slope)
        if not all(0 <= z <= 1 for z in mutants):
            notes.append("the refined coordinate is out of range for some single mutants; their Q is from z")
            mutants = np.where([0 <= z <= 1 for z in mutants], mutants, reduced.mutant_starts)
    else:
        mutants, order = reduced.mutant_starts, reduced.order
        notes += reduced.derivation._expansion_notes if reduced.derivation else ()
    values = diffusion.values(z0)
    predicted = float(values["log_Q"]), float(values["log_T"])
    if method == "paper" and not (reduced.network and not reduced.network.frequency_dependent):
        with suppress(SkerryError):
            best, last = _best(reduced, x0, None, [])
            truncation = None if last is None else gaps(predicted, logs(best.diffusion, best.start)) + last
    judged = validity.assess(reduced, x0, predicted, truncation)
    if z0 in (0, 1):
        values["T_fixation" if z0 == 0 else "T_loss"] = None
    distinct, inverse = np.unique(mutants, return_inverse=True)
    generation = reduced.generation
    return Prediction(
        model=describe(model),
        method=method,
        order=order,
        z0=z0,
        **values,
        generations=None if generation is None else values["T"] / generation,
        Ne=reduced.Ne,
        slope=slope,
        names=model.names,
        u=frozen(reduced.u),
        Q_mutant=frozen(diffusion.value("Q", distinct)[inverse]),
        lambda2=validity.lambda2(reduced),
        coefficients=Coefficients(**reduced.coefficients),
        validity=judged,
        notes=(*notes, *_notes(reduced, values)),
        warnings=(
            *validity.warnings(judged, method, neutral=model.s == 0),
            *_numerical_warnings(reduced, values),
            *_faults(model),
        ),
        _digits=reduced.digits,
        _diffusion=diffusion,
        _unit="births" if reduced.network else "time",
    )


def _best(reduced: Reduced, x0: Entries, order: int | None, notes: list[str]) -> tuple[Refined, Floats | None]:
    """The refinement to use, and how much its last order changed log Q and log T.

    The series in s need not converge. Unless told otherwise, it is cut where its terms are smallest.
    """
    found = refinement.orders(reduced, x0, order)
    usable = [step for step in found if step.usable]
    if not usable or (order and not found[-1].usable):
        against = " against migration" if reduced.model.D > 1 else ""
        raise SkerryError(
            f"selection is too strong{against} for the refined method at this order; use exact or simulate"
        )
    if len(usable) == 1:  # the next order is to the correction as the correction is to the paper's result
        change = gaps(logs(reduced.diffusion, reduced.start(x0)), logs(usable[0].diffusion, usable[0].start))
        return usable[0], change * np.minimum(1, np.maximum(0.3, 3 * change))
    values = [logs(step.diffusion, step.start) for step in usable]
    changes = [gaps(a, b) for a, b in pairwise(values)]
    sizes = [max(change.sum(), 1e-9) for change in changes]
    growing = len(sizes) > 2 and sizes[-1] > 2 * min(map(max, pairwise(sizes)))
    last = len(sizes) - 1 if order or not growing else 1 + int(np.argmin(list(map(max, pairwise(sizes)))))
    if usable[last + 1] is not found[-1]:
        notes.append(f"the series in s stops improving, so it is cut at order {usable[last + 1].order}")
    return usable[last + 1], changes[last] + (changes[last - 1] / 4 if last else 0)


def _notes(reduced: Reduced, values: dict[str, Any]) -> list[str]:
    notes = list(reduced.clock.notes)
    if sinks := [quoted(reduced.model.names[k]) for k in np.flatnonzero(reduced.u == 0)]:
        notes.append(
            f"u = 0 in {listing(sinks)}: their offspring never reach the source demes, so a mutant there cannot fix"
        )
    if values["Q"] == 0 and values["log_Q"] > -math.inf:
        notes.append("Q is too small for double precision; use log_Q")
    return notes


def _faults(model: Model | Process) -> list[str]:
    """The expansion cannot see them, as it keeps only the first orders in s and 1/N."""
    fault = own_rates.fault(model) if isinstance(model, Process) else None
    return [f"these rates are not those of a chain that ends in fixation or loss: {fault}"] if fault else []


def _numerical_warnings(reduced: Reduced, values: dict[str, Any]) -> list[str]:
    found = ["a time is too large for double precision; use log_T, or --digits"] * (
        math.inf in (values[k] for k in ("T", "T_fixation", "T_loss"))
    )
    if not reduced.derivation:
        a2, a3 = (reduced.coefficients[name] for name in ("a2", "a3"))
        if a3 is not None and (rounding := reduced.sparse.rounding()) > 1e-6 * (abs(a2) + abs(a3)):
            found.append(
                f"the network is ill-conditioned, as some groups of demes are barely linked: rounding may change a3 by "
                f"{rounding:.1g}; use --digits, or treat the groups apart"
            )
    return found
