"""Q from the branching processes of both alleles.

While A is rare, exp(-Psi) has no mean change, where Psi sums the `exponents` of A over the demes. If that held all the
way,

    Q = (1 - exp(-Psi))/(1 - exp(-c)),   with c for Psi where A is fixed.

That is the Q of a diffusion whose ratio 2M/V is the constant c, from z = Psi/c. So the method gives a ratio and an
initial frequency. The ratio has the shape that weak selection gives it, as under dominance or in a game, and is moved
to meet the c of whichever allele can invade, at its own end. Where selection is weak, lineages meet before they are
safe; the exact first order then corrects both, with the weight c/(exp(c) - 1) that the denominator has in Q.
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
from ..finite_size.pairs import Matched
from .allele import Allele
from .populations import Population
from .weak_selection import Shape, Z, exact_first_order, return_probability

Summed = Callable[[str, Floats], Floats]  # of an allele and values [type]: their sum over its census in each state

_RARE = np.array([1e-9])  # an initial frequency
_NUDGE = 1e-4  # to the log odds of z, for a derivative


def log_Q(ratio: Chebyshev, z: Floats) -> Floats:
    """Return log Q from the frequencies z, in a diffusion with this ratio 2M/V."""
    return np.asarray(diffusions.of_series(ratio, 0 * Z + 1).value("log_Q", z))


def with_other_odds(ratio: Chebyshev, z: Floats, change: Floats) -> Floats:
    """Return the frequencies whose log odds of fixation exceed those of z by this change, by Newton's method."""

    def log_odds(logits: Floats) -> Floats:
        return np.asarray(logit(np.exp(log_Q(ratio, expit(logits)))))

    with np.errstate(all="ignore"):
        t = logit(z)
        wanted = log_odds(t) + change
        for _ in range(4):
            now = log_odds(t)
            step = (wanted - now) * _NUDGE / (log_odds(t + _NUDGE) - now)
            t = t + np.nan_to_num(step, nan=0, posinf=0, neginf=0).clip(-3, 3)
    return np.where(change == 0, z, expit(t))


class InitialOdds(NamedTuple):
    """What selection does to the initial frequency, with an entry for each initial state.

    Attributes:
        neutral: z without selection.
        shift: The change that selection makes to its log odds, in the branching process.
        weak_shift: The same at first order in s.
        missed: What the exact first order has beyond that; 0 where it is not known.
        common: The frequency of the allele whose branching process describes the state, and which should be rare.
    """

    neutral: Floats
    shift: Floats
    weak_shift: Floats
    missed: Floats
    common: Floats

    def z(self, change: Floats | float) -> Floats:
        """Return the initial frequencies with the `shift`, and with a further change in their log odds."""
        is_inside = (self.neutral > 0) & (self.neutral < 1)
        return np.where(is_inside, expit(logit(self.neutral.clip(0, 1)) + self.shift + change), self.neutral.clip(0, 1))


class EffectiveSelection:
    """The ratio 2M/V and the initial frequency of the method's diffusion, with the parts that its errors vary."""

    def __init__(self, population: Population, shape: Shape) -> None:
        self.population, self.shape, self.model = population, shape, population.model
        self.A, self.B = (population.allele(name) for name in "AB")

    # The ratio

    @cached_property
    def mixing_gain(self) -> dict[str, float]:
        """What each allele's c gains for demes that are seldom full.

        A full deme among empty ones is far from how a well-mixed network ever looks, and if its emigrants return, their
        independence is then a poor guess. To that extent each copy counts as if it were alone.
        """
        if not self.population.has_chains:
            return {"A": 0.0, "B": 0.0}
        weight, gains = max(1 - self.shape.relatedness, 0) ** calibration.WELL_MIXED_POWER * self.returns, {}
        for name, allele in (("A", self.A), ("B", self.B)):
            mutants = allele.fixed @ allele.copies / (allele.one @ allele.copies)
            gains[name] = weight * (float(mutants @ allele.of_mutants(allele.exponents)) - allele.exponent)
        return gains

    @cached_property
    def _c(self) -> dict[str, float]:
        return {"A": self.A.exponent + self.mixing_gain["A"], "B": self.B.exponent + self.mixing_gain["B"]}

    @cached_property
    def _surplus(self) -> tuple[float, float]:
        """The excess of the branching processes' ratio over that of weak selection, at z = 0 and at z = 1."""
        at_zero, at_one = self.shape.ends
        return self._c["A"] - at_zero, -self._c["B"] - at_one

    def ratio_with(self, carried: float) -> Chebyshev:
        """Return the ratio, where this multiple of an invader's surplus is carried to the far end."""
        return self.shape.ratio + self._tilt(*self._surplus, carried)

    def _tilt(self, surplus_of_A: float, surplus_of_B: float, carried: float) -> Chebyshev:
        """Return the linear function that gives each end its surplus, if the allele that is rare there can invade.

        An end whose allele cannot takes the multiple `carried` of the other end's surplus, if it then still cannot.
        """
        at_zero, at_one = self.shape.ends
        first, last = surplus_of_A, surplus_of_B
        if not self.A.invades:
            from_B = carried * surplus_of_B if self.B.invades else 0.0
            first = min(from_B, -at_zero)  # the ratio at z = 0 stays at most 0
        if not self.B.invades:
            from_A = carried * surplus_of_A if self.A.invades else 0.0
            last = max(from_A, -at_one)  # and that at z = 1 at least 0
        return first * (1 - Z) + last * Z

    @cached_property
    def weight(self) -> float:
        """The weight of weak selection: 1 for a neutral allele, and 0 once lineages are safe before they meet."""
        return float(1 / exprel(min(abs(self.ratio_with(1).integ(lbnd=0)(1)), 700)))

    @cached_property
    def carried(self) -> float:
        """The multiple of a surplus that reaches the far end: -1 at second order in s, and 1 under strong selection."""
        return 1 - 2 * float(self.weight**calibration.CARRIED_SURPLUS_POWER)

    @cached_property
    def exact_first_order(self) -> Matched | None:
        is_needed = self.population.has_chains and self.shape.needs_pairs and self.model.s != 0
        return exact_first_order(self.model) if is_needed else None

    @cached_property
    def missed(self) -> float:
        """What the branching processes miss of the mean ratio at first order in s, whose exact value is N s kappa."""
        if self.exact_first_order is None:
            return 0.0
        exact = float(self.model.N) * float(self.model.s) * float(self.exact_first_order.kappa[1][0])
        return exact - self.shape.at_first_order

    @cached_property
    def ratio(self) -> Chebyshev:
        return self.ratio_with(self.carried) + self.weight * self.missed

    # The initial frequency

    def initial_odds(self, states: list[InitialState]) -> InitialOdds:
        population, pairs = self.population, self.exact_first_order
        censuses = {name: population.allele(name).census(population.carriers(name, states)) for name in "AB"}
        z = self.shape.neutral_z(states, censuses["A"])
        exactly = (
            pairs.correction(np.array([entries.floats(each.x0) for each in states if each.x0 is not None]))
            if pairs
            else None
        )
        return self._odds(z, lambda name, values: censuses[name] @ values, exactly)

    @cached_property
    def odds_of_mutants(self) -> InitialOdds:
        def summed(name: str, values: Floats) -> Floats:
            if name == "A":
                return self.A.of_mutants(values)
            return np.asarray(self.B.fixed_census @ values - self.B.less_one_mutant(values))

        pairs = self.exact_first_order
        exactly = pairs.correction_of_mutants(self.A.one[0] / self.A.fixed[:, 0]) if pairs else None
        return self._odds(self.shape.neutral_mutants, summed, exactly)

    def _odds(self, z: Floats, summed: Summed, exactly: Floats | None) -> InitialOdds:
        """Return the odds by the process of the allele that invades; or if both or neither do, by the rarer's.

        `exactly` is the exact derivative in s of the slow coordinate, where that is known.
        """
        spread = np.where((z > 0) & (z < 1), z * (1 - z), np.inf)
        by_A = np.full(len(z), self.A.invades) if self.A.invades != self.B.invades else z <= 0.5
        shift, weak_shift = np.zeros(len(z)), np.zeros(len(z))
        for name, allele, chosen, sign in (("A", self.A, by_A, 1), ("B", self.B, ~by_A, -1)):
            if not chosen.any():
                continue
            first = self.shape.shift(name)
            at_first = 0 * z if first is None else summed(name, first) / spread
            in_full = self._shift_of_an_invader(name, allele, summed) if allele.invades else at_first.clip(-30, 30)
            shift, weak_shift = np.where(chosen, sign * in_full, shift), np.where(chosen, sign * at_first, weak_shift)
        missed = 0 * z if exactly is None else float(self.model.s) * exactly / spread - weak_shift
        return InitialOdds(z, shift, weak_shift, missed, common=np.where(by_A, z, 1 - z))

    def _shift_of_an_invader(self, name: str, allele: Allele, summed: Summed) -> Floats:
        """Return the change in the log odds of an allele that invades, from its neutral frequency to Psi/c."""
        neutral = summed(name, self.population.allele(name, s=0.0).reproductive_values)
        selected = summed(name, allele.exponents)
        with np.errstate(all="ignore"):
            frequency, for_the_mixing = selected / allele.exponent, np.log(allele.exponent / self._c[name])
            if self.model.types.bounded:
                change = logit(frequency) - logit(neutral) + for_the_mixing
            else:  # the reproductive values of reactions are linear only while the allele is rare
                change = np.log(frequency / neutral)
        return np.asarray(np.nan_to_num(change, nan=0.0, posinf=700, neginf=-700))

    def z(self, odds: InitialOdds) -> Floats:
        """Return the initial frequencies. A first order is no guide to a large change, so that one is kept below 1."""
        return odds.z(np.tanh(self.weight * odds.missed) + self._by_a_refuge(odds.neutral))

    @cached_property
    def ratio_of_the_stronger(self) -> Chebyshev:
        """The ratio of two invaders if the weaker held only a refuge, and the stronger's c lasted to the far end."""
        first, last = self._surplus
        return self.shape.ratio + (first if self._c["A"] >= self._c["B"] else last)

    def _by_a_refuge(self, z: Floats) -> Floats:
        """Return the change in the initial log odds where one of two invaders is by far the stronger, and is rare.

        The ratio falls from its end, as if the other gained on it everywhere. In a mere refuge that does not happen, so
        z moves to give the Q of `ratio_of_the_stronger`. The ratio itself stays, as the other does linger.
        """
        if not (self.A.invades and self.B.invades):
            return 0 * z
        lead = self._c["A"] - self._c["B"]
        ratios = [self.ratio_of_the_stronger, self.ratio]
        if lead <= 0:  # as B sees them
            ratios = [-ratio(1 - Z) for ratio in ratios]
        refuge, contest = (log_Q(ratio, _RARE)[0] for ratio in ratios)
        clearness = 1 - exprel(min(abs(lead), 700)) ** -calibration.REFUGE_POWER  # from 0 at a tie, up to 1
        change = (refuge - contest) * clearness
        return np.asarray(change * (1 - z) if lead > 0 else -change * z)

    # What the estimates of its errors need

    def residual(self, z: Floats, own: Floats) -> Floats:
        """Return what this method would miss of the ratio `own`, at the rising z, if all demes had one frequency.

        `own` is that of the model's own rates there. The method would see its two ends, and take the rest from the
        shape of weak selection.
        """
        surplus = own - (self.shape.ratio - self.shape.by_the_chains)(z)
        return np.asarray(surplus - self._tilt(surplus[0], surplus[-1], self.carried)(z))

    @cached_property
    def returns(self) -> float:
        """The probability that a lineage returns to its deme, which the demes' own chains leave out."""
        return return_probability(self.model, self.shape.u) if self.population.has_chains else 0.0
