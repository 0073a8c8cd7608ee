"""Q and T by the best affordable method or by a named one, and the report of a prediction."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...codegen.quadrature.stable import MAX_DIGITS
from ...methods.diffusion.diffusions import GUARD_DIGITS, QUANTITIES, Diffusion, as_number
from ...methods.predictors import by_name
from ...methods.predictors.auto.choice import EXACT, SIMULATED
from ...methods.predictors.base import Estimate, Predictor, all_warnings, common_notes
from ...model import initial_state, precision
from ...model.builders.definition import AnyModel
from ...model.description import Description
from ...model.entries import Entries, Floats, Real, frozen
from ...model.errors import NoDiffusion, whole_number
from ...model.initial_state import InitialState
from ...numeric.rates import faults
from ...symbolic.expansion.generation_time import generation_of
from ...symbolic.reduction.slow_diffusion import COEFFICIENTS
from ..records import PRIVATE, Result, Values, shown
from ..tables import Table
from .common import common_fields, for_fixation

_ALL_SHOWN, _BEST_SHOWN = 12, 8  # demes in a table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Coefficients(Values):
    """The coefficients of the Constable-McKane reduction. One that depends on the frequency is None."""

    a1: Real | None
    a2: Real | None
    a3: Real | None
    b1: Real | None
    r_N: Real | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validity(Values):
    """The measures of a prediction's validity. One that does not apply is None.

    Attributes:
        paper_rule: Whether |lambda2| exceeds both N**-0.5 and |s|. For information: it is not scale-free.
        separation: The time on which z moves over the time on which the slowest other mode decays.
        F_ST: The fraction of z(1 - z) that lies between demes.
        displacement: The largest |s y_i|, where the slow subspace is x = z + s z(1 - z) y.
        Q_error: An estimate of the relative error in Q. For a simulated number it is the standard error over the value.
        T_error: That estimate for T. `T_fixation_error`, `T_loss_error` and `Q_mutant_error` (by deme) are alike.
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
    """The predicted fixation probability Q and mean absorption time T, with their estimated errors.

    Times are in births, in generations, or in the unit of the user's rates; `generations` is T in generations. `Ne` is
    the size of the one Moran or Wright-Fisher deme with the same genetic drift, where the demes mix quickly. `z0` is
    the slow coordinate of the initial state. `u`, the reproductive value, and `Q_mutant`, the fixation probability of
    one mutant, have an entry for each deme of `names`. `slope` is the exact dQ/ds at s = 0, from the refined method. A
    value that the method cannot give is None, or in `Q_mutant` NaN, and a warning says why.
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
        return _error_note(self.validity[f"{name}_error"])

    def _fixation_rows(self) -> Table:
        show = self._show
        rows = [
            ["z0", show(self.z0), "slow coordinate of the initial state"],
            ["Q", show(self.Q), f"probability that A fixes{self._note_on('Q')}"],
            ["log Q", show(self.log_Q), ""],
            ["T", show(self.T), f"mean absorption time, in {self._unit}{self._note_on('T')}"],
        ]
        if self.T == math.inf:
            rows.append(["log T", show(self.log_T), ""])
        rows += [
            ["generations", show(self.generations), "T in generations"],
            ["T fixation", show(self.T_fixation), f"given that A fixes{self._note_on('T_fixation')}"],
            ["T loss", show(self.T_loss), f"given that A is lost{self._note_on('T_loss')}"],
        ]
        if self.slope is not None:
            rows.append(["slope", show(self.slope), "dQ/ds at s = 0, exact"])
        return rows

    def _reduction_rows(self) -> Table:
        validity, ideal = self.validity, "Wright-Fisher" if self._unit == "generations" else "Moran"
        return [
            [
                "Ne",
                self._show(self.Ne),
                f"size of a {ideal} deme with the same genetic drift, if the demes mix quickly",
            ],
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
        """Return the table of demes. Many are ranked by Q of one mutant, or failing that by the first of `more`."""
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
    """The source of each number: "exact", "simulate" or the name of a theory; None where none could.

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
class InvasionPrediction(Prediction):
    """A prediction by a method that has no order in s, such as the default.

    `growth_A` and `growth_B` are each allele's rate of increase when rare: per generation, or where the rates show
    none in their own unit. `establishment` has, for each deme, the probability that one A escapes early loss.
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
        unit = "generation" if self._unit != "the unit of the rates" or self.Ne is not None else "unit of time"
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
        return _error_note(error, f"{source} method, " if source != self.method else "")

    def _note_on_a_mutant(self, deme: int) -> str:
        source, error = self.methods.by_deme[deme], super()._note_on_a_mutant(deme)
        if source in (None, self.method):
            return error
        return {EXACT: "exact chain", SIMULATED: f"{error}, simulated"}.get(str(source), f"{error}, {source}")


def _error_note(error: float | None, source: str = "") -> str:
    return "" if error is None else f" ({source}estimated error {_percent(error)})"


def _percent(error: float) -> str:
    return f"{100 * error:.2g}%" if error < 0.995 else "over 100%"


def diffusion_of(prediction: Prediction) -> Diffusion | None:
    """Return the diffusion behind a prediction's Q, if any. It is private, as attributes are promises to users."""
    return prediction._diffusion  # noqa: SLF001


def predict(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str | None = None,
    digits: int | None = None,
) -> Prediction:
    """Predict the fixation probability and the mean absorption times, each with an estimate of its error.

    Args:
        x0: The initial frequency of A, in all demes or in each. Or give `n0`, the number of A in
            each deme, or `mutant_in`, the name of the deme that holds the only A. For reactions, `x0` is a point
            of the slow manifold, and `n0` has the count of each type, as in `{"a": 30, "b": 70}`.
        order: In s. Default 2 for the paper's method, or 1 for reactions; the highest affordable for the refined one.
        method: By default "auto", which takes each number from theory, the exact chain or a simulation of up to about
            ten seconds, whichever is best. For a smooth function of the parameters, name a theory: "paper", which
            `order` and `digits` also choose; "refined", which corrects that at finite N; "branching", which needs no
            fast migration; or "unexpanded", which needs no weak selection.
        digits: Work in mpmath to this many digits, by the paper's method or the refined one.
    """
    description = for_fixation(model)
    predictor, order = by_name.chosen(method, order, digits)
    digits = None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)
    initial = initial_state.from_arguments(description, x0, n0, mutant_in)
    with precision.unless_doubles(digits, GUARD_DIGITS), explaining_faults(description):
        return recorded(predictor.prepared(description, initial, order, digits), initial)


@contextmanager
def explaining_faults(model: Description) -> Iterator[None]:
    """Where a model has no diffusion, report any slip in its rates instead, as that is the likelier cause."""
    try:
        yield
    except NoDiffusion as error:
        raise faults.error_in_a_sample(model) or error from None


def recorded(predictor: Predictor, initial: InitialState) -> Prediction:
    """Return the record of a predictor's estimate from an initial state."""
    model, reduced, method = predictor.model, predictor.theories.reduced, predictor.name
    estimate = predictor.estimate(initial)
    fate, digits = estimate.fate, reduced.digits if reduced else None
    length, generation_notes = reduced.generation if reduced else generation_of(model)
    generation = None if length is None else as_number(length, digits)
    values = {name: _unless_nan(value) for name, value in fate._asdict().items()}
    notes = (*generation_notes, *estimate.notes, *common_notes(model, estimate))
    warnings = all_warnings(model, estimate)
    record: Callable[..., Prediction] = Prediction
    if estimate.order is None:
        record = partial(InvasionPrediction, **_invasion(method, estimate))
    return record(
        **common_fields(model, values["T"], values["T_fixation"], generation, notes, warnings),
        method=method,
        order=estimate.order,
        z0=_unless_nan(estimate.z0),
        **values,
        Ne=reduced.Ne if reduced else None,
        slope=estimate.slope,
        names=model.names,
        u=_unless_all_nan(estimate.u),
        Q_mutant=_unless_all_nan(estimate.Q_mutant),
        lambda2=reduced.lambda2 if reduced else None,
        coefficients=Coefficients(**(reduced.coefficients if reduced else dict.fromkeys(COEFFICIENTS))),
        validity=Validity(**estimate.measures._asdict()),
        _digits=digits,
        _diffusion=estimate.diffusion,
        _unit=model.clock.unit,
    )


def _invasion(method: str, estimate: Estimate) -> dict[str, Any]:
    """Return the fields that an `InvasionPrediction` adds."""
    invasion, sources, by_deme = estimate.invasion, estimate.sources, estimate.sources_of_mutants
    if sources is None:
        sources = {
            name: method if _unless_nan(getattr(estimate.fate, name)) is not None else None for name in QUANTITIES
        }
    if by_deme is None:
        by_deme = tuple(None if math.isnan(value) else method for value in estimate.Q_mutant.tolist())
    of_mutants = " and ".join(sorted(set(filter(None, by_deme)))) or None
    return {
        "growth_A": invasion.growth_A if invasion else None,
        "growth_B": invasion.growth_B if invasion else None,
        "establishment": frozen(invasion.establishment) if invasion else None,
        "methods": Methods(
            **sources, Q_mutant=of_mutants, by_deme=by_deme, establishment="branching" if invasion else None
        ),
    }


def _unless_nan(value: Real | None) -> Real | None:
    return None if isinstance(value, float) and math.isnan(value) else value


def _unless_all_nan(values: Entries) -> Entries | None:
    """Return None if no deme has a value. Otherwise a deme that has none keeps its NaN."""
    return None if values.dtype != object and np.isnan(values).all() else frozen(values)
