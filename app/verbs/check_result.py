"""What `check` returns, and its three tables."""

from dataclasses import dataclass

from ...model.entries import Real
from ..records import Result, Table, Values, shown
from .exact import Exact
from .prediction import Prediction, diffusion_of
from .simulate import Simulation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Precise(Values):
    """The reduced diffusion, solved independently in mpmath."""

    Q: Real
    T: Real


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Agreement(Values):
    """One comparison of two implementations: `gap` is relative, or in standard errors."""

    what: str
    gap: float
    limit: float
    ok: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Result):
    """`ok` says that implementations were compared, and agree. A part that does not fit or apply is None.

    `predict` is the chosen method and `alternative` the paper's, or beside that the refined one.
    `gaps` holds each method's relative error in Q and T
    against the exact chain, or else a finished simulation.
    """

    predict: Prediction | None
    alternative: Prediction | None
    mpmath: Precise | None
    exact: Exact | None
    simulate: Simulation | None
    agreement: tuple[Agreement, ...]
    gaps: dict[str, dict[str, float | None]]
    ok: bool

    def _tables(self) -> list[Table]:
        tables = [[["", "Q", "T"], *self._theory_rows(), *self._witness_rows()]]
        if self.agreement:
            tables.append(self._verdicts())
        if self.predict:
            tables.append(self._quality(self.predict))
        return tables

    def _theory_rows(self) -> Table:
        rows, witnessed = [], with_a_diffusion(self.predict, self.alternative)
        for prediction in filter(None, (self.predict, self.alternative)):
            show, diffusion = self._show if prediction is self.predict else shown, diffusion_of(prediction)
            method = prediction.method + ("" if prediction.order is None else f", order {prediction.order}")
            is_by_mpmath = prediction is witnessed and diffusion and diffusion.is_solved_by_mpmath
            solver = "evaluator" if diffusion else "prediction"
            if is_by_mpmath:
                solver = "mpmath"
            rows.append([f"{solver} ({method})", show(prediction.Q), show(prediction.T)])
            if prediction is witnessed and self.mpmath and not is_by_mpmath:
                rows.append(["mpmath, same diffusion", show(self.mpmath.Q), show(self.mpmath.T)])
        return rows

    def _witness_rows(self) -> Table:
        chain, simulation, rows = self.exact, self.simulate, []
        if chain:
            rows.append([f"exact chain ({chain.states:,} states)", self._show(chain.Q), self._show(chain.T)])
        if simulation:
            rows.append([f"simulation ({simulation.runs:,} runs, seed {simulation.seed})", *_estimates(simulation)])
        return rows

    def _verdicts(self) -> Table:
        rows = [["Do the implementations agree?", "gap", "limit", ""]]
        for verdict in self.agreement:
            rows.append(
                [verdict.what, f"{verdict.gap:.2g}", f"{verdict.limit:g}", "agree" if verdict.ok else "DISAGREE"]
            )
        return rows

    def _quality(self, prediction: Prediction) -> Table:
        against = "exact chain" if self.exact else "simulation"
        rows = [["How good is the approximation?", "Q", "T"]]
        for method, gap in self.gaps.items():
            rows.append([f"{method} against the {against}", *(_percent(gap[key]) + self._noise(key) for key in "QT")])
        rows.append(["timescale separation", shown(prediction.validity.separation), ""])
        rows.append(["F_ST", shown(prediction.validity.F_ST), ""])
        return rows

    def _noise(self, key: str) -> str:
        """Of a gap from the simulation."""
        if self.exact or not self.simulate:
            return ""
        value, error = self.simulate[key], self.simulate[f"{key}_se"]
        return f" +- {error / value:.1%}" if value and error else ""


def with_a_diffusion(*predictions: Prediction | None) -> Prediction | None:
    """The first that has one, for the mpmath solver to test."""
    return next((each for each in predictions if each and diffusion_of(each)), None)


def _estimates(simulation: Simulation) -> list[str]:
    """Of Q and T."""
    if simulation.unfinished:
        low, high = simulation.Q_interval or (0, 1)
        return [f"{shown(low)} to {shown(high)}", f"above {simulation.times.mean():.6g}"]
    return [f"{shown(simulation[key])} +- {simulation[f'{key}_se'] or 0:.2g}" for key in "QT"]


def _percent(gap: float | None) -> str:
    if gap is None:
        return "-"
    if abs(gap) >= 1e4:
        return f"{100 * gap:+.2g}%"
    return f"{gap:+.2%}" if abs(gap) >= 1e-4 else f"{100 * gap:+.1g}%"
