"""When a simulation agrees with the theory, and when its runs are too few to tell."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..verbs.simulate import Simulation

TOLERANCE = 0.05  # "agrees" is within this share of the theory, plus four standard errors
RESOLUTION = 1 / 3  # a point can tell if four standard errors are within this share of the theory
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
        """Whether a plainly wrong theory would fail. A chance near 1 is judged by its complement."""
        size = min(self.theory, 1 - self.theory) if self.quantity == "Q" else self.theory
        return self.is_normal and 4 * self.error <= RESOLUTION * size

    @property
    def gap_in_errors(self) -> float:
        return abs(self.value - self.theory) / (self.error or 1e-300)

    def __str__(self) -> str:
        return f"{self.value:.4g} +- {self.error:.2g} against {self.theory:.4g}"


def compared(theory: float, simulation: Simulation, quantity: str) -> Comparison:
    error = _standard_error(theory, simulation, quantity)
    return Comparison(quantity, theory, simulation[quantity], error, simulation.runs)


def _standard_error(theory: float, simulation: Simulation, quantity: str) -> float:
    """A few runs understate their own spread, so the theory supplies it where it can."""
    root_of_runs: float = simulation.runs**0.5
    if quantity == "Q":
        binomial_spread: float = (theory * (1 - theory)) ** 0.5
        return binomial_spread / root_of_runs
    measured = simulation.T_se or 0.0
    if simulation.runs >= _NORMAL:
        return measured
    exponential = theory / root_of_runs  # the spread of an exponential time equals its mean
    return max(exponential, measured)


def verdict(comparisons: Sequence[Comparison]) -> bool | None:
    """False if a point disagrees; True if none does, and each quantity has a point that can tell; otherwise None."""
    if any(point.is_normal and not point.agrees for point in comparisons):
        return False
    quantities = {point.quantity for point in comparisons}
    tested = {point.quantity for point in comparisons if point.can_tell}
    return True if tested == quantities else None


def in_words(comparisons: Sequence[Comparison]) -> str:
    """The grounds of the verdict, for the report."""
    telling = sum(point.can_tell for point in comparisons)
    enough = f"{telling} of {len(comparisons)} points have enough runs to tell"
    if verdict(comparisons) is None:
        return enough
    judged = [point for point in comparisons if point.is_normal]
    disagreeing = sum(not point.agrees for point in judged)
    furthest = max(judged, key=lambda point: point.gap_in_errors)
    return f"{enough}, and {disagreeing} disagree; the furthest in standard errors is {furthest}"
