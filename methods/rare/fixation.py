"""Q from the branching processes of both alleles.

While A is rare, exp(-Psi) has no mean change, where Psi sums the `logs` of A over the demes. If that held all the way,

    Q = (1 - exp(-Psi))/(1 - exp(-c)),   with c for Psi where A is fixed.

That is the Q of a diffusion whose slope Phi' = 2 drift/noise is the constant c, from z = Psi/c. So the method gives a
slope and a start. The slope has the shape that weak selection gives it, as under dominance or in a game, and is moved
to meet the c of whichever allele can invade, at its own end. Where selection is weak, lineages meet before they are
safe; the exact first order then mends both, with the weight c/(exp(c) - 1) that the denominator has in Q.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import expit, exprel, logit

from ...model import entries
from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.initial_state import InitialState
from .. import diffusions
from . import weak
from .allele import Allele
from .populations import Population
from .shape import Shape, Z

Summed = Callable[[str, Floats], Floats]  # of an allele and values [type]: their sum over its census, for each start

_RARE = np.array([1e-9])  # a start
_NUDGE = 1e-4  # to its log odds, for a derivative


def log_Q(slope: Chebyshev, z: Floats) -> Floats:
    return np.asarray(diffusions.of_series(slope, 0 * Z + 1).value("log_Q", z))


def with_other_odds(slope: Chebyshev, z: Floats, change: Floats) -> Floats:
    """The starts from which the log odds of fixation are greater by this change, by Newton's method."""

    def log_odds(starts: Floats) -> Floats:
        return np.asarray(logit(np.exp(log_Q(slope, expit(starts)))))

    with np.errstate(all="ignore"):
        found = logit(z)
        wanted = log_odds(found) + change
        for _ in range(4):
            now = log_odds(found)
            step = (wanted - now) * _NUDGE / (log_odds(found + _NUDGE) - now)
            found = found + np.nan_to_num(step, nan=0, posinf=0, neginf=0).clip(-3, 3)
    return np.where(change == 0, z, expit(found))


class Rival(NamedTuple):
    """Another slope and start. Its gap from the prediction counts with this `weight` in the estimated error."""

    slope: Chebyshev
    z: Floats
    weight: Floats | float


class Starts(NamedTuple):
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


class Branching:
    """The slope and the start, and the others that they might as well have been, by which they are judged."""

    def __init__(self, population: Population, shape: Shape) -> None:
        self.population, self.shape, self.model = population, shape, population.model
        self.A, self.B = (population.allele(name) for name in "AB")

    # The slope

    @cached_property
    def _spread_out(self) -> dict[str, float]:
        """What each c gains for demes that are seldom full.

        A full deme among empty ones is far from how a well-mixed network ever looks, and if its emigrants return, their
        independence is then a poor guess. To that extent each copy counts as if it were alone.
        """
        if not self.population.has_chains:
            return {"A": 0.0, "B": 0.0}
        share, gains = max(1 - self.shape.crowding, 0) ** 2 * self._returns, {}
        for name, allele in (("A", self.A), ("B", self.B)):
            mutants = allele.fixed @ allele.copies / (allele.one @ allele.copies)
            gains[name] = share * (float(mutants @ allele.of_mutants(allele.logs)) - allele.exponent)
        return gains

    @cached_property
    def _exponents(self) -> dict[str, float]:
        return {"A": self.A.exponent + self._spread_out["A"], "B": self.B.exponent + self._spread_out["B"]}

    @cached_property
    def _surplus(self) -> tuple[float, float]:
        """Of each end's slope over that of weak selection."""
        at_zero, at_one = self.shape.ends
        return self._exponents["A"] - at_zero, -self._exponents["B"] - at_one

    def _slope(self, carried: float) -> Chebyshev:
        return self.shape.slope + self._tilt(*self._surplus, carried)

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
        return float(1 / exprel(min(abs(self._slope(1).integ(lbnd=0)(1)), 700)))

    @cached_property
    def _carried(self) -> float:
        """At second order in s the surplus is opposite at the two ends. Under strong selection it is kept."""
        return 1 - 2 * math.sqrt(self.weight)

    @cached_property
    def _exact(self) -> weak.Exact | None:
        is_needed = self.population.has_chains and self.shape.needs_pairs and self.model.s != 0
        return weak.exact(self.model) if is_needed else None

    @cached_property
    def _missed(self) -> float:
        """Of the slope, at first order."""
        return self._exact.exponent - self.shape.at_first_order if self._exact else 0.0

    @cached_property
    def slope(self) -> Chebyshev:
        return self._slope(self._carried) + self.weight * self._missed

    # The start

    def starts(self, given: list[InitialState]) -> Starts:
        states = {name: self.population.carriers(name, given) for name in "AB"}
        censuses = {name: self.population.allele(name).census(states[name]) for name in "AB"}
        z = self.shape.neutral_starts(given, censuses["A"])
        exactly = None
        if self._exact:
            exactly = self._exact.moved(np.array([entries.floats(each.x0) for each in given if each.x0 is not None]))
        return self._starts(z, lambda name, values: censuses[name] @ values, exactly)

    @cached_property
    def mutants(self) -> Starts:
        def summed(name: str, values: Floats) -> Floats:
            if name == "A":
                return self.A.of_mutants(values)
            return np.asarray(self.B.whole @ values - self.B.less_one_mutant(values))

        exactly = None
        if self._exact:
            exactly = self._exact.moved_by_mutants(self.A.one[0] / self.A.fixed[:, 0])
        return self._starts(self.shape.neutral_mutants, summed, exactly)

    def _starts(self, z: Floats, summed: Summed, exactly: Floats | None) -> Starts:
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
        return Starts(z, moved, weakly, missed, common=np.where(by_A, z, 1 - z))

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

    def z(self, starts: Starts) -> Floats:
        """Where the diffusion starts. A first order is no guide to a large change, so that one is kept below 1."""
        return starts.z(np.tanh(self.weight * starts.missed) + self._by_a_refuge(starts.neutral))

    @cached_property
    def _leaders_slope(self) -> Chebyshev:
        """Where both invade: as if the weaker held only a refuge, and the stronger's c lasted to the far end."""
        first, last = self._surplus
        return self.shape.slope + (first if self._exponents["A"] >= self._exponents["B"] else last)

    def _by_a_refuge(self, z: Floats) -> Floats:
        """The change in the log odds of a start, where one of two invaders is by far the stronger, and is rare.

        The slope falls from its end, as if the other gained on it everywhere. In a mere refuge that does not happen, so
        the start moves to give the Q of `_leaders_slope`. The slope itself stays, as the other does linger.
        """
        if not (self.A.invades and self.B.invades):
            return 0 * z
        lead = self._exponents["A"] - self._exponents["B"]
        slopes = [self._leaders_slope, self.slope]
        if lead <= 0:  # as B sees them
            slopes = [-slope(1 - Z) for slope in slopes]
        refuge, contest = (log_Q(slope, _RARE)[0] for slope in slopes)
        clearness = 1 - exprel(min(abs(lead), 700)) ** -0.5  # a choice, not derived: from 0 at a tie, up to 1
        change = (refuge - contest) * clearness
        return np.asarray(change * (1 - z) if lead > 0 else -change * z)

    # The errors

    @cached_property
    def unseen_barrier(self) -> float:
        """By how much log T may be too small where both invade: the weaker can hold out for a time of order exp(c)."""
        weaker = min(self.A.exponent, self.B.exponent)
        Phi = self.slope.integ(lbnd=0)(np.linspace(0, 1, 101))
        in_the_diffusion = Phi.max() - max(Phi[0], Phi[-1])
        return float(max(weaker - in_the_diffusion, 0) * (1 - 1 / exprel(min(weaker, 700))))

    def residual(self, z: Floats, own: Floats) -> Floats:
        """Return what this method would miss of the slope `own`, at the rising z, if all demes had one frequency.

        `own` is that of the model's own rates there. The method would see its two ends, and take the rest from the
        shape of weak selection.
        """
        surplus = own - (self.shape.slope - self.shape.by_the_chains)(z)
        return np.asarray(surplus - self._tilt(surplus[0], surplus[-1], self._carried)(z))

    @cached_property
    def _returns(self) -> float:
        return weak.returns(self.model, self.shape.u) if self.population.has_chains else 0.0

    def rivals(self, starts: Starts) -> Iterator[Rival]:
        """Each takes one of the method's assumptions the other way."""
        z, mended, slope = self.z(starts), self.weight * self._missed, self.slope
        # That the surplus lasts to the far end, as under strong selection, or reverses, as at second order.
        yield Rival(self._slope(self._carried + (-1 if self._carried > 0 else 1)) + mended, z, 1)
        if self.A.invades and self.B.invades:  # that they contest all demes alike
            yield Rival(self._leaders_slope, starts.z(0.0), 1 / 4)
            yield Rival(slope, starts.z(0.0), 1 / 4)
        # That the shape is as weak selection has it.
        varying = self.shape.slope - self.shape.slope.integ(lbnd=0)(1)
        yield Rival(slope + self.shape.strength * varying + self.shape.crowding * self.shape.bent, z, 1)
        # That the demes of a common allele count as they would among residents.
        yield Rival(slope, self.z(starts._replace(moved=starts.moved * (1 - starts.common))), 1 / 4)
        if not self.population.has_chains:  # that a carrier never meets another
            crowding = min(self.shape.crowding, 1)
            yield Rival(slope * (1 + crowding), z, 1)
            yield Rival(slope, starts.z(-crowding * starts.moved), 1)
            return
        # That demes are full or empty after all. This c matters to an allele that must overcome the other's.
        contested = 1 if self.A.invades and self.B.invades else starts.common
        yield Rival(slope - self._spread_out["A"] * (1 - Z) + self._spread_out["B"] * Z, z, contested / 2)
        # That a large deme's chain has a level for every number of copies.
        yield Rival(slope * (1 + self.population.coarseness * min(self.shape.crowding, 1)), z, 1)
        if self.model.types.ploidy > 1:  # that genotypes are in their neutral proportions
            yield Rival(slope * (1 + self.shape.strength), z, 1)
        # That lineages never return to a deme, and that the exact first order mends this only as far as its weight.
        yield Rival(slope, self.z(starts._replace(moved=starts.moved * (1 - self._returns))), 1 / 8)
        if self._exact:
            yield Rival(slope - mended + self._missed, z, 1 / 2)
            yield Rival(slope - mended, starts.z(0.0), 1 / 2)
        else:
            yield Rival(slope + self._returns * self.shape.by_the_chains, z, 1)
            yield Rival(slope, starts.z(np.tanh(self.weight * self._returns * starts.weakly)), 1)
