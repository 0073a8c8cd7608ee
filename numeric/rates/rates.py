"""The rates of a rule's copies in given states, checked in the same way whatever the arithmetic.

A rate must be defined and not negative, and it must vanish where its jump would leave the demes. Rounding hides
those facts: 1 - n/N need not be 0 at n = N. So a value that is close to zero is worked out again more precisely.
A formula such as exp(s n/N) - 1 may lose its digits in every state. A sample shows that, and then all are redone.

Where everyone in a deme has the fitness 0, the probabilities of a life cycle are 0/0. They are then taken as their
limits under slightly weaker selection, in which all those individuals are equally likely to be parents.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple, NoReturn

import numpy as np
import sympy as sp

from ...model import entries, initial_state
from ...model.description import Description
from ...model.entries import Booleans, Entries, Floats, Integers
from ...model.errors import SkerryError, listing
from ...model.expressions import FREQUENCY, evaluate
from ...model.parts.network import TRAITS
from ...model.parts.placements import Instance, Source
from ...model.parts.rules import SAME, SIZE, STRENGTH, Alpha, Replacements, Rule, Slot, with_means_written_out
from ..arithmetic import DOUBLES, Arithmetic, digits

SAMPLE = 50  # states, in which doubles must agree with many digits
RESIDUE = 1e-15  # in the simulator, a sum below this share of its terms' magnitudes is only their rounding

_DOUBTFUL = 1e-12  # in doubles, a value below this share of the rate's largest may be only rounding
_DIGITS = 60  # for those
_AGREEMENT = 1e-11
_WEAKER = sp.Dummy("weaker", positive=True)  # the fraction by which selection is weakened, in that limit


class Habitat(NamedTuple):
    """All that a rule can tell of a deme, but for its count."""

    size: int
    traits: tuple[sp.Expr, ...]

    def meanings(self, slot: Slot, count: sp.Expr, rest: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """What the symbols of a slot stand for, where such a deme fills it."""
        found = {slot.count: count, slot.rest: rest, slot.size: sp.Integer(self.size)}
        for symbol, value in zip(slot.traits, self.traits, strict=False):  # a rule need not use the traits
            found[symbol] = value.xreplace({FREQUENCY: count / self.size})
        return found

    def may_be_singular(self, s: sp.Expr) -> bool:
        """Whether a fitness under a life cycle can be zero or undefined in this deme."""
        named = dict(zip(TRAITS, self.traits, strict=False))
        alpha, dominance = named["alpha"], named.get("dominance", 1)
        return alpha.has(FREQUENCY) or -1 in (s * alpha, dominance * s * alpha)


class RateValues(NamedTuple):
    """A rate in each of some states, and whether it is positive there."""

    rate: Entries
    positive: Booleans


@cache
def _local(place: int) -> Slot:
    """The symbols for the first, second, ... of the demes that a rate reads."""
    return Slot(*(sp.Dummy(f"{part}n{place}") for part in ("", "rest_", "size_")))


@dataclass(frozen=True)
class Rate:
    """One transition of a copy, without its weight. `sizes` and `jump` have an entry for each deme that it reads.

    Its methods take the counts of those demes as an array [state, deme], and their names for messages.
    """

    formula: sp.Expr
    sizes: tuple[int, ...]
    jump: tuple[int, ...]
    name: str

    def at(self, counts: Integers, names: Sequence[str], arithmetic: Arithmetic) -> RateValues:
        if arithmetic is DOUBLES:
            values: Entries = self._in_doubles(counts, names)
            signs = np.sign(values)
        else:
            values, signs = self._precisely(counts, names, arithmetic)
        if (signs < 0).any():
            self._refuse("is negative", counts[np.argmax(signs < 0)], names)
        for place, step in enumerate(self.jump):
            if step:
                after = counts[:, place] + step
                leaving = ((after < 0) | (after > self.sizes[place])) & (signs > 0)
                if leaving.any():
                    self._refuse(self._leaving(after[np.argmax(leaving)]), counts[np.argmax(leaving)], names)
        return RateValues(values, signs > 0)

    def _leaving(self, count: int) -> str:
        if initial_state.MAX_INDIVIDUALS not in self.sizes:
            return "must vanish, as the jump leaves the demes,"
        return "must vanish, as it takes more than there are," if count < 0 else "lets a count grow past all bounds"

    def in_terms_of(self, counts: Iterable[sp.Expr]) -> sp.Expr:
        """Return the formula with these values for the counts of the demes that it reads."""
        point: dict[sp.Symbol, sp.Expr] = {}
        for place, (count, size) in enumerate(zip(counts, self.sizes, strict=True)):
            point |= {_local(place).count: count, _local(place).rest: size - count}
        return self.formula.xreplace(point)

    def as_simulated(self, counts: Integers) -> Floats:
        """In doubles and without a check, as the simulator's rate code works it out."""
        values = np.empty(len(counts))
        with np.errstate(all="ignore"):
            values[:] = evaluate(self.formula, self._arrays(counts, DOUBLES), DOUBLES.number, _snapped_sum)
        return values

    def _in_doubles(self, counts: Integers, names: Sequence[str]) -> Floats:
        with np.errstate(all="ignore"):
            values: Floats = self._evaluated(counts, DOUBLES)
        finite = np.isfinite(values)
        largest = abs(values[finite]).max(initial=0)
        doubtful = ~finite | ((values != 0) & (abs(values) < _DOUBTFUL * largest))
        values[doubtful] = self._rounded(counts[doubtful], names)
        sample = np.r_[_sample(values != 0), _sample(values == 0)]
        if not np.allclose(values[sample], self._rounded(counts[sample], names), rtol=_AGREEMENT, atol=0):
            values = self._rounded(counts, names)
        if not np.isfinite(values).all():
            self._refuse("is too large for double precision", counts[np.argmin(np.isfinite(values))], names)
        return values

    def _rounded(self, counts: Integers, names: Sequence[str]) -> Floats:
        if not len(counts):
            return np.zeros(0)
        with digits(_DIGITS) as balls:
            values, _ = self._precisely(counts, names, balls)
            return np.array([float(value.mid()) for value in values])

    def _precisely(self, counts: Integers, names: Sequence[str], arithmetic: Arithmetic) -> tuple[Entries, Integers]:
        """The values and their signs: on whole arrays, and where that fails state by state in SymPy.

        It fails at a division by zero, at the root of a ball round zero, and for exp() in exact arithmetic.
        """
        try:
            values = self._evaluated(counts, arithmetic)
            signs = list(map(arithmetic.sign, values))
        except (TypeError, ZeroDivisionError):
            values, signs = np.empty(len(counts), object), [None] * len(counts)
        for k, sign in enumerate(signs):
            if sign is None:
                values[k] = arithmetic.number(self._exactly(counts[k], names))
                signs[k] = arithmetic.sign(values[k])
        found = np.array(signs, np.int64)
        values[found == 0] = arithmetic.number(0)
        return values, found

    def _exactly(self, state: Integers, names: Sequence[str]) -> sp.Expr:
        value = self.in_terms_of(map(sp.Integer, state.tolist()))
        if value.has(Alpha):
            value = _in_the_limit(value)
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or value.is_real is False:
            self._refuse("is undefined", state, names)
        return value

    def _arrays(self, counts: Integers, arithmetic: Arithmetic) -> dict[sp.Symbol, Entries]:
        used, arrays = self.formula.free_symbols, {}
        for place, size in enumerate(self.sizes):
            if _local(place).count in used:
                arrays[_local(place).count] = arithmetic.array(counts[:, place])
            if _local(place).rest in used:
                arrays[_local(place).rest] = arithmetic.array(size - counts[:, place])
        for alpha in self.formula.atoms(Alpha):
            arrays[alpha] = evaluate(alpha.args[0], arrays, arithmetic.number)
        return arrays

    def _evaluated(self, counts: Integers, arithmetic: Arithmetic) -> Entries:
        values = np.empty(len(counts), float if arithmetic is DOUBLES else object)
        values[:] = evaluate(self.formula, self._arrays(counts, arithmetic), arithmetic.number)
        return values

    def _refuse(self, fault: str, state: Integers, names: Sequence[str]) -> NoReturn:
        where = listing([f"{name}={count}" for name, count in zip(names, state, strict=True)], 12)
        raise SkerryError(f"the rate of {self.name} {fault} at {where}; correct it")


def _in_the_limit(rate: sp.Expr) -> sp.Expr:
    """Return a rate in one state, with each `Alpha` resolved and any 0/0 from a fitness of zero taken as a limit."""

    def resolved(alpha: sp.Expr, mixed: sp.Expr) -> sp.Expr:
        is_undefined = alpha.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or alpha.is_real is False
        return sp.S.Zero if is_undefined and mixed == 0 else alpha * (1 - _WEAKER)

    weakened = rate.replace(Alpha, resolved)
    plain = weakened.xreplace({_WEAKER: sp.S.Zero})
    return sp.cancel(weakened).xreplace({_WEAKER: sp.S.Zero}) if plain.has(sp.nan, sp.zoo) else plain


def _snapped_sum(terms: list[Floats]) -> Floats:
    total, magnitude = sum(terms), sum(map(abs, terms))
    return np.where(np.abs(total) < RESIDUE * magnitude, 0.0, total)


def _sample(among: Booleans) -> Integers:
    """A few of these states, the same each time."""
    states = np.flatnonzero(among)
    return np.random.default_rng(0).choice(states, min(SAMPLE, len(states)), replace=False)


class RatesByDeme:
    """A model with a node for each deme, as the chain and the simulator need it.

    `sizes` has the bound of each type. Here and in the witnesses, a "deme" that a rule reads is one such type.
    """

    def __init__(self, model: Description) -> None:
        if model.types.bounded:
            self.sizes = np.repeat(initial_state.deme_sizes(model), model.types.per_node)
        else:
            self.sizes = np.full(len(model.types.of_deme) * model.types.per_node, initial_state.MAX_INDIVIDUALS)
        self.model = model.by_deme
        self.types = self.model.types

    def habitat(self, deme: int) -> Habitat:
        traits = (entries.exact(values[deme : deme + 1])[0] for values in self.types.traits)
        return Habitat(int(self.sizes[deme]), tuple(traits))

    def distinct_habitats(self) -> tuple[Integers, Integers]:
        """One deme of each kind, and for each deme the place of its kind among those."""
        places: dict[tuple[object, ...], int] = {}
        columns = [self.sizes.tolist(), *(values.tolist() for values in self.types.traits)]
        kind_of = np.array([places.setdefault(kind, len(places)) for kind in zip(*columns, strict=True)])
        return np.unique(kind_of, return_index=True)[1], kind_of

    def rates(self, copy: Instance, kinds: Sequence[Habitat] | None = None) -> tuple[list[int], tuple[Rate, ...]]:
        """The demes that a copy reads, and its transitions. Give `kinds` to save making them again and again."""
        demes = list(dict.fromkeys([*copy.types, *(source.type for source in copy.sources)]))
        place = {deme: k for k, deme in enumerate(demes)}
        return demes, _rates(
            copy.rule,
            places=tuple(place[deme] for deme in copy.types),
            sources=tuple(source._replace(type=place[source.type]) for source in copy.sources),
            kinds=tuple(kinds[deme] if kinds else self.habitat(deme) for deme in demes),
            N=self.model.N,
            s=self.model.s,
        )

    def in_one_deme(self, rule: Rule, first: int) -> list[Rate]:
        """The transitions of a rule whose slots are the types of one deme, from `first` on, as rates without jumps."""
        kind = self.habitat(first)
        meanings = {SIZE: self.model.N, STRENGTH: self.model.s}
        for place, slot in enumerate(rule.slots):
            meanings |= kind.meanings(slot, _local(place).count, _local(place).rest)
        sizes, no_jump = (kind.size,) * len(rule.slots), (0,) * len(rule.slots)
        return [Rate(step.rate.xreplace(meanings), sizes, no_jump, step.name) for step in rule.transitions]

    def names(self, demes: Sequence[int]) -> list[str]:
        return [self.types.labels[deme] for deme in demes]


@lru_cache(1024)
def _rates(
    rule: Rule, places: tuple[int, ...], sources: tuple[Source, ...], kinds: tuple[Habitat, ...], N: sp.Expr, s: sp.Expr
) -> tuple[Rate, ...]:
    """Demes are numbered by their place in `kinds`, so that the many copies that are alike share their rates."""

    def filled(slot: Slot, place: int) -> Replacements:
        local, kind = _local(place), kinds[place]
        found = kind.meanings(slot, local.count, local.rest)
        if rule.built_in and kind.may_be_singular(s):
            found[slot.traits[0]] = Alpha(found[slot.traits[0]], local.count * local.rest)
        return found

    meanings = {SIZE: N, STRENGTH: s, SAME: sp.Integer(len(set(places)) < len(places))}
    for slot, place in zip(rule.slots, places, strict=True):
        meanings |= filled(slot, place)
    links = []
    for source in sources:
        (far_end,) = rule.source
        links.append((source.weight, {**filled(far_end, source.type), SAME: sp.Integer(source.home)}))

    rates = []
    for transition in rule.transitions:
        jump = np.bincount(places, transition.jump, len(kinds)).astype(int)
        if jump.any():
            formula = with_means_written_out(transition.rate, links).xreplace(meanings)
            rates.append(Rate(formula, tuple(kind.size for kind in kinds), tuple(jump.tolist()), transition.name))
    return tuple(rates)
