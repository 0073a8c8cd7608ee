"""Q from the branching processes of both alleles.

While A is rare, exp(-Psi) has no mean change, where Psi sums the `logs` of A over the demes. If that held all the way,

    Q = (1 - exp(-Psi))/(1 - exp(-c)),   with c for Psi where A is fixed.

That is the Q of a diffusion whose slope Phi' = 2 drift/noise is the constant c, from z = Psi/c. So the method gives a
slope and a start. The slope has the shape that weak selection gives it, as under dominance or in a game, and is moved
to meet the c of whichever allele can invade, at its own end. Where selection is weak, lineages meet before they are
safe; the exact first order then mends both, with the weight c/(exp(c) - 1) that the denominator has in Q.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import expit, exprel, logit

from ...model import entries
from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.initial_state import InitialState
from .. import calibration
from ..diffusion import diffusions
from . import weak
from .allele import Allele
from .populations import Population
from .shape import Shape, Z

Summed = Callable[[str, Floats], Floats]  # of an allele and values [type]: their sum over its census, for each start

_RARE = np.array([1e-9])  # a start
_NUDGE = 1e-4  # to its log odds, for a derivative


def log_Q(ratio: Chebyshev, z: Floats) -> Floats:
    return np.asarray(diffusions.of_series(ratio, 0 * Z + 1).value("log_Q", z))


def with_other_odds(ratio: Chebyshev, z: Floats, change: Floats) -> Floats:
    """The starts from which the log odds of fixation are greater by this change, by Newton's method."""

    def log_odds(starts: Floats) -> Floats:
        return np.asarray(logit(np.exp(log_Q(ratio, expit(starts)))))

    with np.errstate(all="ignore"):
        found = logit(z)
        wanted = log_odds(found) + change
        for _ in range(4):
            now = log_odds(found)
            step = (wanted - now) * _NUDGE / (log_odds(found + _NUDGE) - now)
            found = found + np.nan_to_num(step, nan=0, posinf=0, neginf=0).clip(-3, 3)
    return np.where(change == 0, z, expit(found))


class InitialOdds(NamedTuple):
    """Arrays with an entry for each start. The middle three are changes in the logarithm of the odds z/(1 - z).

    Attributes:
        neutral: z without selection.
        moved: By selection, in the branching process.
        weakly: The same at first order in s.
        missed: What the exact first order has beyond that; 0 where it is not known.
        common: The share of the allele whose branching process sees the start, and which should be rare.
    """

    neutral: Floats
    moved: Floats
    weakly: Floats
    missed: Floats
    common: Floats

    def z(self, change: Floats | float) -> Floats:
        is_inside = (self.neutral > 0) & (self.neutral < 1)
        return np.where(is_inside, expit(logit(self.neutral.clip(0, 1)) + self.moved + change), self.neutral.clip(0, 1))


class EffectiveSelection:
    """The slope and the start, and the others that they might as well have been, by which they are judged."""

    def __init__(self, population: Population, shape: Shape) -> None:
        self.population, self.shape, self.model = population, shape, population.model
        self.A, self.B = (population.allele(name) for name in "AB")

    # The slope

    @cached_property
    def spread_out(self) -> dict[str, float]:
        """What each c gains for demes that are seldom full.

        A full deme among empty ones is far from how a well-mixed network ever looks, and if its emigrants return, their
        independence is then a poor guess. To that extent each copy counts as if it were alone.
        """
        if not self.population.has_chains:
            return {"A": 0.0, "B": 0.0}
        share, gains = max(1 - self.shape.crowding, 0) ** calibration.SPREAD_OUT_POWER * self.returns, {}
        for name, allele in (("A", self.A), ("B", self.B)):
            mutants = allele.fixed @ allele.copies / (allele.one @ allele.copies)
            gains[name] = share * (float(mutants @ allele.of_mutants(allele.logs)) - allele.exponent)
        return gains

    @cached_property
    def _exponents(self) -> dict[str, float]:
        return {"A": self.A.exponent + self.spread_out["A"], "B": self.B.exponent + self.spread_out["B"]}

    @cached_property
    def _surplus(self) -> tuple[float, float]:
        """Of each end's slope over that of weak selection."""
        at_zero, at_one = self.shape.ends
        return self._exponents["A"] - at_zero, -self._exponents["B"] - at_one

    def ratio_with(self, carried: float) -> Chebyshev:
        return self.shape.ratio + self._tilt(*self._surplus, carried)

    def _tilt(self, surplus_of_A: float, surplus_of_B: float, carried: float) -> Chebyshev:
        """Return the line that gives each end its surplus, if the allele that is rare there can invade.

        An end whose allele cannot takes the multiple `carried` of the other end's surplus, if it then still cannot.
        """
        at_zero, at_one = self.shape.ends
        first, last = surplus_of_A, surplus_of_B
        if not self.A.invades:
            from_B = carried * surplus_of_B if self.B.invades else 0.0
            first = min(from_B, -at_zero)  # the slope at z = 0 stays at most 0
        if not self.B.invades:
            from_A = carried * surplus_of_A if self.A.invades else 0.0
            last = max(from_A, -at_one)  # and that at z = 1 at least 0
        return first * (1 - Z) + last * Z

    @cached_property
    def weight(self) -> float:
        """Of weak selection: 1 for a neutral allele, and 0 once lineages are safe before they meet."""
        return float(1 / exprel(min(abs(self.ratio_with(1).integ(lbnd=0)(1)), 700)))

    @cached_property
    def carried(self) -> float:
        """At second order in s the surplus is opposite at the two ends. Under strong selection it is kept."""
        return 1 - 2 * float(self.weight**calibration.CARRIED_SURPLUS_POWER)

    @cached_property
    def exact_first_order(self) -> weak.ExactFirstOrder | None:
        is_needed = self.population.has_chains and self.shape.needs_pairs and self.model.s != 0
        return weak.exact(self.model) if is_needed else None

    @cached_property
    def missed(self) -> float:
        """Of the slope, at first order."""
        return self.exact_first_order.exponent - self.shape.at_first_order if self.exact_first_order else 0.0

    @cached_property
    def ratio(self) -> Chebyshev:
        return self.ratio_with(self.carried) + self.weight * self.missed

    # The start

    def initial_odds(self, given: list[InitialState]) -> InitialOdds:
        states = {name: self.population.carriers(name, given) for name in "AB"}
        censuses = {name: self.population.allele(name).census(states[name]) for name in "AB"}
        z = self.shape.neutral_starts(given, censuses["A"])
        exactly = None
        if self.exact_first_order:
            exactly = self.exact_first_order.moved(
                np.array([entries.floats(each.x0) for each in given if each.x0 is not None])
            )
        return self._odds(z, lambda name, values: censuses[name] @ values, exactly)

    @cached_property
    def odds_of_mutants(self) -> InitialOdds:
        def summed(name: str, values: Floats) -> Floats:
            if name == "A":
                return self.A.of_mutants(values)
            return np.asarray(self.B.whole @ values - self.B.less_one_mutant(values))

        exactly = None
        if self.exact_first_order:
            exactly = self.exact_first_order.moved_by_mutants(self.A.one[0] / self.A.fixed[:, 0])
        return self._odds(self.shape.neutral_mutants, summed, exactly)

    def _odds(self, z: Floats, summed: Summed, exactly: Floats | None) -> InitialOdds:
        """Each start is seen by the allele that invades; or if both or neither do, by the rarer."""
        spread = np.where((z > 0) & (z < 1), z * (1 - z), np.inf)
        by_A = np.full(len(z), self.A.invades) if self.A.invades != self.B.invades else z <= 0.5
        moved, weakly = np.zeros(len(z)), np.zeros(len(z))
        for name, allele, chosen, sign in (("A", self.A, by_A, 1), ("B", self.B, ~by_A, -1)):
            if not chosen.any():
                continue
            first = self.shape.moved(name)
            at_first = 0 * z if first is None else summed(name, first) / spread
            in_full = self._in_full(name, allele, summed) if allele.invades else at_first.clip(-30, 30)
            moved, weakly = np.where(chosen, sign * in_full, moved), np.where(chosen, sign * at_first, weakly)
        missed = 0 * z if exactly is None else exactly / spread - weakly
        return InitialOdds(z, moved, weakly, missed, common=np.where(by_A, z, 1 - z))

    def _in_full(self, name: str, allele: Allele, summed: Summed) -> Floats:
        """The change in the log odds of an allele that invades, from its neutral share to Psi/c."""
        neutral, selected = summed(name, self.population.allele(name, s=0.0).shares), summed(name, allele.logs)
        with np.errstate(all="ignore"):
            share, for_the_spread = selected / allele.exponent, np.log(allele.exponent / self._exponents[name])
            if self.model.types.bounded:
                change = logit(share) - logit(neutral) + for_the_spread
            else:  # the shares of reactions are linear only while the allele is rare
                change = np.log(share / neutral)
        return np.asarray(np.nan_to_num(change, nan=0.0, posinf=700, neginf=-700))

    def z(self, starts: InitialOdds) -> Floats:
        """Where the diffusion starts. A first order is no guide to a large change, so that one is kept below 1."""
        return starts.z(np.tanh(self.weight * starts.missed) + self._by_a_refuge(starts.neutral))

    @cached_property
    def ratio_of_the_stronger(self) -> Chebyshev:
        """Where both invade: as if the weaker held only a refuge, and the stronger's c lasted to the far end."""
        first, last = self._surplus
        return self.shape.ratio + (first if self._exponents["A"] >= self._exponents["B"] else last)

    def _by_a_refuge(self, z: Floats) -> Floats:
        """The change in the log odds of a start, where one of two invaders is by far the stronger, and is rare.

        The slope falls from its end, as if the other gained on it everywhere. In a mere refuge that does not happen, so
        the start moves to give the Q of `ratio_of_the_stronger`. The slope itself stays, as the other does linger.
        """
        if not (self.A.invades and self.B.invades):
            return 0 * z
        lead = self._exponents["A"] - self._exponents["B"]
        ratios = [self.ratio_of_the_stronger, self.ratio]
        if lead <= 0:  # as B sees them
            ratios = [-ratio(1 - Z) for ratio in ratios]
        refuge, contest = (log_Q(ratio, _RARE)[0] for ratio in ratios)
        clearness = 1 - exprel(min(abs(lead), 700)) ** -calibration.REFUGE_POWER  # from 0 at a tie, up to 1
        change = (refuge - contest) * clearness
        return np.asarray(change * (1 - z) if lead > 0 else -change * z)

    # What the estimates of its errors need

    def residual(self, z: Floats, own: Floats) -> Floats:
        """Return what this method would miss of the slope `own`, at the rising z, if all demes had one frequency.

        `own` is that of the model's own rates there. The method would see its two ends, and take the rest from the
        shape of weak selection.
        """
        surplus = own - (self.shape.ratio - self.shape.by_the_chains)(z)
        return np.asarray(surplus - self._tilt(surplus[0], surplus[-1], self.carried)(z))

    @cached_property
    def returns(self) -> float:
        return weak.returns(self.model, self.shape.u) if self.population.has_chains else 0.0
