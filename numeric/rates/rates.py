"""The rates of a rule's instances in given states, checked in the same way whatever the arithmetic.

A rate must be defined and not negative, and it must vanish where its jump would leave the demes. Rounding hides
those facts: 1 - n/N need not be 0 at n = N. So a value that is close to zero is worked out again more precisely.
A formula such as exp(s n/N) - 1 may lose its digits in every state. A sample shows that, and then all are redone.

Where everyone in a deme has the fitness 0, the probabilities of a life cycle are 0/0. They are then taken as their
limits under slightly weaker selection, in which all those individuals are equally likely to be parents.
"""

from collections.abc import Iterable, Iterator, Sequence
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
RESIDUE = 1e-15  # in the simulator, a sum below this fraction of its terms' magnitudes is only their rounding

_ROUNDING = 1e-12  # in doubles, a value below this fraction of the rate's largest may be only rounding
_DIGITS = 60  # to which such values are evaluated again
_AGREEMENT = 1e-11  # relative, in the sample
_WEAKER = sp.Dummy("weaker", positive=True)  # the fraction by which selection is weakened, in that limit


class Habitat(NamedTuple):
    """All that a rule can tell of a type but for its count: the size of its deme, and its traits."""

    size: int
    traits: tuple[sp.Expr, ...]

    def meanings(self, slot: Slot, count: sp.Expr, rest: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """Return what the symbols of a slot stand for, where a type with this habitat fills it."""
        replacements = {slot.count: count, slot.rest: rest, slot.size: sp.Integer(self.size)}
        for symbol, value in zip(slot.traits, self.traits, strict=False):  # a rule need not use the traits
            replacements[symbol] = value.xreplace({FREQUENCY: count / self.size})
        return replacements

    def may_be_singular(self, s: sp.Expr) -> bool:
        """Return whether a fitness under a life cycle can be zero or undefined in this habitat."""
        named = dict(zip(TRAITS, self.traits, strict=False))
        alpha, dominance = named["alpha"], named.get("dominance", 1)
        return alpha.has(FREQUENCY) or -1 in (s * alpha, dominance * s * alpha)


class RateValues(NamedTuple):
    """A rate in each of some states, and whether it is positive there."""

    rate: Entries
    positive: Booleans


@cache
def _local(place: int) -> Slot:
    """Return the symbols for the type at this place among those that a rate reads."""
    return Slot(*(sp.Dummy(f"{part}n{place}") for part in ("", "rest_", "size_")))


@dataclass(frozen=True)
class Rate:
    """The rate of a transition as a formula in a few counts. `sizes` and `jump` have an entry for each of those types.

    Its methods take the counts of those types as an array [state, type], and their names for messages.
    """

    formula: sp.Expr
    sizes: tuple[int, ...]
    jump: tuple[int, ...]
    name: str

    def at(self, counts: Integers, names: Sequence[str], arithmetic: Arithmetic) -> RateValues:
        """Return the rate in each state, or refuse one that is undefined, negative, or lets a count leave its range."""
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
                    self._refuse(self._out_of_range(after[np.argmax(leaving)]), counts[np.argmax(leaving)], names)
        return RateValues(values, signs > 0)

    def _out_of_range(self, count: int) -> str:
        """Return the words for the fault of a jump that leads to this count."""
        if initial_state.MAX_INDIVIDUALS not in self.sizes:
            return "must vanish, as the jump leaves the demes,"
        return "must vanish, as it takes more than there are," if count < 0 else "lets a count grow past all bounds"

    def in_terms_of(self, counts: Iterable[sp.Expr]) -> sp.Expr:
        """Return the formula with these values for the counts of the types that it reads."""
        point: dict[sp.Symbol, sp.Expr] = {}
        for place, (count, size) in enumerate(zip(counts, self.sizes, strict=True)):
            point |= {_local(place).count: count, _local(place).rest: size - count}
        return self.formula.xreplace(point)

    def as_simulated(self, counts: Integers) -> Floats:
        """Return the rate in plain doubles and without a check, as the simulator's rate code evaluates it."""
        values = np.empty(len(counts))
        with np.errstate(all="ignore"):
            values[:] = evaluate(self.formula, self._arrays(counts, DOUBLES), DOUBLES.number, _snapped_sum)
        return values

    def _in_doubles(self, counts: Integers, names: Sequence[str]) -> Floats:
        """Return the rate in doubles, evaluated again in many digits wherever rounding may have spoilt it."""
        with np.errstate(all="ignore"):
            values: Floats = self._evaluated(counts, DOUBLES)
        finite = np.isfinite(values)
        largest = abs(values[finite]).max(initial=0)
        is_tiny = ~finite | ((values != 0) & (abs(values) < _ROUNDING * largest))
        values[is_tiny] = self._rounded(counts[is_tiny], names)
        sample = np.r_[_sample(values != 0), _sample(values == 0)]
        if not np.allclose(values[sample], self._rounded(counts[sample], names), rtol=_AGREEMENT, atol=0):
            values = self._rounded(counts, names)
        if not np.isfinite(values).all():
            self._refuse("is too large for double precision", counts[np.argmin(np.isfinite(values))], names)
        return values

    def _rounded(self, counts: Integers, names: Sequence[str]) -> Floats:
        """Return the rate evaluated in many digits, and then rounded to doubles."""
        if not len(counts):
            return np.zeros(0)
        with digits(_DIGITS) as balls:
            values, _ = self._precisely(counts, names, balls)
            return np.array([float(value.mid()) for value in values])

    def _precisely(self, counts: Integers, names: Sequence[str], arithmetic: Arithmetic) -> tuple[Entries, Integers]:
        """Return the values and their signs: from whole arrays, and where that fails state by state in SymPy.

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
        known_signs = np.array(signs, np.int64)
        values[known_signs == 0] = arithmetic.number(0)
        return values, known_signs

    def _exactly(self, state: Integers, names: Sequence[str]) -> sp.Expr:
        value = self.in_terms_of(map(sp.Integer, state.tolist()))
        if value.has(Alpha):
            value = _in_the_limit(value)
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or value.is_real is False:
            self._refuse("is undefined", state, names)
        return value

    def _arrays(self, counts: Integers, arithmetic: Arithmetic) -> dict[sp.Symbol, Entries]:
        """Return the values, in each state, of the symbols and of each `Alpha` in the formula."""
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
    """Return the sum of the terms, with 0 where it is no larger than their rounding."""
    total, magnitude = sum(terms), sum(map(abs, terms))
    return np.where(np.abs(total) < RESIDUE * magnitude, 0.0, total)


def _sample(among: Booleans) -> Integers:
    """Return the indices of a few of the marked states, the same each time."""
    states = np.flatnonzero(among)
    return np.random.default_rng(0).choice(states, min(SAMPLE, len(states)), replace=False)


class InstanceRate(NamedTuple):
    """One transition of one instance of a rule: its `weight` times a `rate` of the counts of these `types`."""

    weight: sp.Expr
    rate: Rate
    types: list[int]
    labels: list[str]

    def at(self, counts: Integers, arithmetic: Arithmetic = DOUBLES) -> RateValues:
        """Return the checked rate without its weight, in states [state, type] that have all the types of the model."""
        return self.rate.at(counts[:, self.types], self.labels, arithmetic)

    def step(self, length: int) -> Integers:
        """Return the change in the count of each type, in a model of so many types."""
        return np.bincount(self.types, self.rate.jump, length).astype(np.int64)


class RatesByDeme:
    """The rates of a model with a node for each deme, as the chain and the simulator need them.

    `sizes` has the bound on the count of each type.
    """

    def __init__(self, model: Description) -> None:
        if model.types.bounded:
            self.sizes = np.repeat(initial_state.deme_sizes(model), model.types.per_node)
        else:
            self.sizes = np.full(len(model.types.of_deme) * model.types.per_node, initial_state.MAX_INDIVIDUALS)
        self.model = model.by_deme
        self.types = self.model.types
        self._habitats: dict[int, Habitat] = {}

    def habitat(self, k: int) -> Habitat:
        """Return the bound and the traits of type k."""
        if k not in self._habitats:
            traits = (entries.exact(values[k : k + 1])[0] for values in self.types.traits)
            self._habitats[k] = Habitat(int(self.sizes[k]), tuple(traits))
        return self._habitats[k]

    def distinct_habitats(self) -> tuple[Integers, Integers]:
        """Return one type for each distinct habitat, and for each type the index of its habitat among those."""
        indices: dict[tuple[object, ...], int] = {}
        columns = [self.sizes.tolist(), *(values.tolist() for values in self.types.traits)]
        habitat_of = np.array([indices.setdefault(habitat, len(indices)) for habitat in zip(*columns, strict=True)])
        return np.unique(habitat_of, return_index=True)[1], habitat_of

    def rates(self, instance: Instance) -> tuple[list[int], tuple[Rate, ...]]:
        """Return the types that an instance reads, and the rates of those of its transitions that change a count."""
        types = list(dict.fromkeys([*instance.types, *(source.type for source in instance.sources)]))
        position = {k: place for place, k in enumerate(types)}
        return types, _rates(
            instance.rule,
            places=tuple(position[k] for k in instance.types),
            sources=tuple(source._replace(type=position[source.type]) for source in instance.sources),
            habitats=tuple(map(self.habitat, types)),
            N=self.model.N,
            s=self.model.s,
        )

    def instance_rates(self) -> Iterator[InstanceRate]:
        """Yield every transition of every instance of the model's rules."""
        for instance in self.model.instances():
            types, rates = self.rates(instance)
            labels = [self.types.labels[k] for k in types]
            yield from (InstanceRate(instance.weight, rate, types, labels) for rate in rates)

    def in_one_deme(self, rule: Rule, first: int) -> list[Rate]:
        """Return the rates, without jumps, of a rule whose slots are the types of one deme from `first` on."""
        habitat = self.habitat(first)
        meanings = {SIZE: self.model.N, STRENGTH: self.model.s}
        for place, slot in enumerate(rule.slots):
            meanings |= habitat.meanings(slot, _local(place).count, _local(place).rest)
        sizes, no_jump = (habitat.size,) * len(rule.slots), (0,) * len(rule.slots)
        return [Rate(step.rate.xreplace(meanings), sizes, no_jump, step.name) for step in rule.transitions]


@lru_cache(1024)
def _rates(
    rule: Rule,
    places: tuple[int, ...],
    sources: tuple[Source, ...],
    habitats: tuple[Habitat, ...],
    N: sp.Expr,
    s: sp.Expr,
) -> tuple[Rate, ...]:
    """Return the rates of an instance whose slots are filled by the types at these `places` in `habitats`.

    Types are numbered by that place alone, so that the many instances that are alike have the same rates.
    """

    def filled(slot: Slot, place: int) -> Replacements:
        local, habitat = _local(place), habitats[place]
        replacements = habitat.meanings(slot, local.count, local.rest)
        if rule.built_in and habitat.may_be_singular(s):
            replacements[slot.traits[0]] = Alpha(replacements[slot.traits[0]], local.count * local.rest)
        return replacements

    meanings = {SIZE: N, STRENGTH: s, SAME: sp.Integer(len(set(places)) < len(places))}
    for slot, place in zip(rule.slots, places, strict=True):
        meanings |= filled(slot, place)
    links = []
    for source in sources:
        (far_end,) = rule.source
        links.append((source.weight, {**filled(far_end, source.type), SAME: sp.Integer(source.home)}))

    rates = []
    for transition in rule.transitions:
        jump = np.bincount(places, transition.jump, len(habitats)).astype(int)
        if jump.any():
            formula = with_means_written_out(transition.rate, links).xreplace(meanings)
            rates.append(
                Rate(formula, tuple(habitat.size for habitat in habitats), tuple(jump.tolist()), transition.name)
            )
    return tuple(rates)
