"""Any jump process with two alleles, written as reactions: alone, or in every deme of a network."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from .. import cycles, entries
from ..caching import cached_property
from ..description import Description
from ..entries import Convert, Entries, Integers
from ..errors import SkerryError, listing, quoted, unknown
from ..expressions import expression, has_variable_exponent, names_in, resolved, shown, substitute, values_for
from ..parts import scheme
from ..parts.clock import Clock
from ..parts.network import Network
from ..parts.placements import Placement
from ..parts.rules import SIZE, STRENGTH, Rule, Slot, Transition
from ..parts.scheme import PRIME, Reaction, Scheme
from ..parts.types import Copies, Types
from . import validation
from .definition import AnyModel, Defined, Definition, definition_of, title_of, with_parameters
from .network_definition import NetworkDefinition

TRAITS = ("alpha", "beta")  # what the network gives to each deme
_Z = sp.Symbol("z")


@dataclass(eq=False)
class ReactionsDefinition(Definition):
    """Validated on creation.

    Attributes:
        reactions: As the user wrote them. The model consists of those that change one of `kinds`, the counted ones.
        A: The copies of A in each kind that has any.
        manifold: For each kind, its count over N on the curve of equilibria, as a function of z.
        on: The network. It keeps the values of its own parameters, and those of N and s.
        values: Those of the other parameters.
    """

    reactions: tuple[Reaction, ...]
    A: dict[str, int]
    B: dict[str, int]
    manifold: dict[str, sp.Expr] | None = None
    on: NetworkDefinition | None = None
    values: Mapping[str, sp.Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._written_kinds = scheme.kinds_in(self.reactions)
        self.kinds = scheme.counted_kinds(self.reactions, [*self.A, *self.B])
        self._acting = [reaction for reaction in self.reactions if reaction.changes(self.kinds)]
        self._require_two_alleles()
        self._require_primes_on_a_network()
        if self.on:
            self.files = self.on.files
            self._require_plain_network(self.on)
        self._all_values = {**(self.on.values if self.on else {}), **self.values}
        self._known = resolved(self._all_values)
        validation.check_symbols(sp.Symbol(name) for name in self._free_names)
        N = self._value("N")
        if N.is_number and not 0 < N < 1e100:
            raise SkerryError(f"N is {shown(N)}; it is the scale of the counts, so give a positive number")
        for reaction in self._acting:
            if has_variable_exponent(reaction.rate):
                _with_values(reaction, self._known)  # refuses a power that these values make too large

    # Validation

    def _require_two_alleles(self) -> None:
        if self.A.keys() <= self.B.keys() or self.B.keys() <= self.A.keys():
            raise SkerryError(
                "every type that carries one allele carries the other too, so one of them can never fix; check A and B"
            )

    def _require_primes_on_a_network(self) -> None:
        of_a_deme = (*self._written_kinds, *TRAITS)
        for reaction in self.reactions:
            primed = sorted(name.removesuffix(PRIME) for name in reaction.names if name.endswith(PRIME))
            if primed and not self.on:
                raise SkerryError(
                    f"{reaction.label}: {primed[0]}' lives in the destination of a link, and there is no network; add "
                    "one (on=model, or in a model file a family or migration)"
                )
            for name in set(primed) - set(of_a_deme):
                raise SkerryError(f"{reaction.label}: {name} cannot take a prime; only {listing(of_a_deme, 40)} can")
        if self.on and self.on.network.types.D != 1 and not any(line.is_along_links for line in self._acting):
            raise SkerryError(
                "no reaction links the demes, so they never mix; add one with a primed type, such as the move "
                f'"{self.kinds[0]} -> {self.kinds[0]}\': m*{self.kinds[0]}"'
            )

    def _require_plain_network(self, on: NetworkDefinition) -> None:
        if on.network.mutation or on.network.types.frequency_dependent:
            raise SkerryError(
                "reactions take only the sizes, alpha and migration of their network; write mutation, and any "
                "dependence on frequency, into the reactions"
            )
        if on.cycle != cycles.DEFAULT:
            raise SkerryError(f"reactions are their own life cycle; give them the network without cycle={on.cycle}")
        clashes = set(self._written_kinds) & {*TRAITS, *on.description.parameters, *on.values}
        if clashes:
            raise SkerryError(f"{quoted(min(clashes))} is both a type and a parameter of the network; rename the type")

    # Parameters

    @cached_property
    def _written_names(self) -> set[str]:
        """The parameters that the rates and the manifold mention, as far as those concern the counted kinds."""
        return self._parameters_of(self._acting, self.kinds)

    def _parameters_of(self, reactions: Sequence[Reaction], kinds: Sequence[str]) -> set[str]:
        names = names_in(reaction.rate for reaction in reactions)
        names |= names_in(value for kind, value in (self.manifold or {}).items() if kind in kinds) - {_Z.name}
        return {name.removesuffix(PRIME) for name in names} - set(self._written_kinds)

    @cached_property
    def _own_names(self) -> set[str]:
        """Those of them that the network does not give to each deme."""
        names = self._written_names - set(TRAITS) if self.on else self._written_names
        return names | {"N"} if self._conserves_a_total else names

    @cached_property
    def _conserves_a_total(self) -> bool:
        """Such a total is a multiple of N, even if no rate holds N."""
        steps = [[line.step(kind) + line.step(kind + PRIME) for kind in self.kinds] for line in self._acting]
        return bool(np.linalg.matrix_rank(np.array(steps)) < len(self.kinds))

    @cached_property
    def _free_names(self) -> set[str]:
        """The parameters that matter, and have no value."""
        symbols = {symbol for name in self._own_names for symbol in self._value(name).free_symbols}
        if self.on:
            network = self._network
            used = [network.fractions, network.counts, network.within, network.beta]
            if "alpha" in self._written_names:
                used.append(network.alpha)
            symbols = symbols.union(*(entries.symbols(values) for values in used if values is not None))
        return {symbol.name for symbol in symbols}

    def _value(self, name: str) -> sp.Expr:
        return self._known.get(name, sp.Symbol(name))

    @cached_property
    def _network(self) -> Network:
        assert self.on
        return self.on.network

    def subs(self, values: Mapping[str, object]) -> "ReactionsDefinition":
        values = with_parameters(values)
        written = self._parameters_of(self.reactions, self._written_kinds) - set(TRAITS if self.on else ())
        for name in values.keys() & {"cycle", "ploidy"} - written:
            raise SkerryError(f"reactions are their own life cycle, and take no {name}; leave it out")
        of_the_network = self._names_of_the_network()
        given = {name: value for name, value in values.items() if name not in of_the_network}
        valid = written | names_in(self._all_values.values()) | {"N", "s"}
        own = values_for(valid, given)
        for name, value in own.items():
            for count in names_in([value]) & set(self._written_kinds):
                raise SkerryError(f"the value of {name} holds the count {quoted(count)}; write that into the rates")
        valid |= names_in(own.values())
        if given.keys() - valid:
            raise unknown("parameter", min(given.keys() - valid), sorted(valid | of_the_network))
        on, own = self.on, {**self.values, **own}
        if on and values.keys() & of_the_network:
            on = on.subs({"parameters": {name: value for name, value in values.items() if name in of_the_network}})
            shared = own.keys() & on.description.parameters  # a value such as theta = 1 - m has brought them in
            on = on.subs({"parameters": {name: own.pop(name) for name in shared}})
        return replace(self, on=on, values=own)

    def _names_of_the_network(self) -> set[str]:
        if not self.on:
            return set()
        return {*self.on.description.parameters, *self.on.values, "alpha", "N", "s"}

    # The description

    def describe(self) -> Description:
        return self._on(self._network if self.on else None)

    def _on(self, network: Network | None) -> Description:
        rules = _Rules(self.kinds, self._in_rules, with_traits=network is not None)
        has_N = self._conserves_a_total or any(reaction.rate.has(SIZE) for reaction in self._in_rules)
        has_s = any(reaction.rate.has(STRENGTH) for reaction in self._in_rules)
        N = self._value("N") if has_N or "N" in self._known else sp.S.One
        s = self._value("s") if has_s or "s" in self._written_names or "s" in self._known else sp.S.Zero
        with_values = [line._replace(rate=line.rate.xreplace({SIZE: N, STRENGTH: s})) for line in self._in_rules]
        mutation = tuple(line.label for line in with_values if self._brings_an_allele_back(line))
        types = self._types(network, has_N)
        values = {**(self.on.values if self.on else {}), **self.values}
        return Description(
            types=types,
            place=lambda convert: rules.placed(network, convert),
            unfold=None if network is None or network.counts is None else lambda: self._on(network.expanded),
            N=N,
            s=s,
            parameters=tuple(sorted(self._free_names)),
            title=title_of(f"reactions on {self.on.origin.title}" if self.on else "reactions", types.D, values),
            notes=(*(self.on.origin.notes if self.on else ()), *self._notes_on_uncounted_kinds()),
            changes=self.on.origin.changes if self.on else (),
            aliases=self.on.origin.aliases if self.on else {},
            clock=Clock("the unit of the rates", N, is_per_capita=True),
            manifold=self._manifold_on(network),
            has_mutation=bool(mutation),
            scheme=Scheme(tuple(with_values), network, mutation, self._written_kinds),
        )

    def _notes_on_uncounted_kinds(self) -> Iterator[str]:
        for kind in self._written_kinds:
            if kind not in self.kinds:
                yield f"the type {quoted(kind)} is not counted: it carries no allele, and affects no type that does"

    @cached_property
    def _in_rules(self) -> list[Reaction]:
        """With the values in the rates. N and s keep their roles, also in a value such as K = 2*N or r = 1 + s."""
        others = resolved({name: value for name, value in self._all_values.items() if name not in ("N", "s")})
        roles = {"N": SIZE, "s": STRENGTH}
        meanings = {name: substitute(value, roles) for name, value in others.items() if name in self._own_names}
        return [_with_values(reaction, meanings | roles) for reaction in self._acting]

    def _types(self, network: Network | None, has_N: bool) -> Types:
        nodes = len(network) if network else 1

        def by_type(values: Entries) -> Entries:
            return np.repeat(values, len(self.kinds))

        def carried(copies: Mapping[str, int]) -> Copies:
            counted = np.tile([copies.get(kind, 0) for kind in self.kinds], nodes)
            return Copies(counted, rest=0 * counted)

        alone = Types(
            names=("1",),
            local_names=self.kinds,
            bounded=False,
            beta=np.ones(len(self.kinds)),
            A=carried(self.A),
            B=carried(self.B),
            unscaled=() if has_N else self.kinds,
        )
        if not network:
            return alone
        alpha = network.alpha if "alpha" in self._written_names else np.zeros(nodes)
        return replace(
            alone,
            names=network.names,
            beta=by_type(network.beta),
            traits=(by_type(alpha), by_type(network.beta)),
            multiplicity=None if network.counts is None else by_type(network.counts),
            torus=network.torus,
        )

    def _manifold_on(self, network: Network | None) -> tuple[sp.Expr, ...] | None:
        if self.manifold is None:
            return None
        demes: list[dict[str, sp.Expr]] = [{}]
        if network:
            columns = zip(entries.exact(network.alpha), entries.exact(network.beta), strict=True)
            demes = [dict(zip(TRAITS, column, strict=True)) for column in columns]
        neutral = resolved({**self._all_values, "s": sp.S.Zero})
        return tuple(substitute(self.manifold[kind], neutral | deme) for deme in demes for kind in self.kinds)

    def _brings_an_allele_back(self, reaction: Reaction) -> bool:
        """Whether it makes a copy of A where there is none, or one of B."""
        for copies in (self.A, self.B):
            carriers = {name + end: number for name, number in copies.items() for end in ("", PRIME)}
            if sum(number * reaction.step(name) for name, number in carriers.items()) > 0:
                without = reaction.rate.xreplace({sp.Symbol(name): sp.S.Zero for name in carriers})
                if not without.has(sp.nan, sp.zoo) and sp.cancel(without) != 0:
                    return True
        return False


def _with_values(reaction: Reaction, values: Mapping[str, sp.Expr]) -> Reaction:
    try:
        rate = substitute(reaction.rate, values)
    except SkerryError as error:
        raise SkerryError(f"{reaction.label}: {error}") from None
    return reaction._replace(rate=expression(rate, reaction.label))


class _Rules:
    """The reactions as three rules: in a deme, from a deme to another, and along the link from a deme to itself."""

    def __init__(self, kinds: tuple[str, ...], reactions: Sequence[Reaction], with_traits: bool) -> None:
        self.kinds, self.traits = kinds, TRAITS if with_traits else ()
        here, there = (tuple(Slot.named(kind + end, self.traits) for kind in kinds) for end in ("", PRIME))
        local = [reaction for reaction in reactions if not reaction.is_along_links]
        linking = [reaction for reaction in reactions if reaction.is_along_links]
        self.in_a_deme = Rule(here, tuple(self._transitions(local, here, here)))
        self.to_another = Rule(here + there, tuple(self._transitions(linking, here, there)))
        self.to_itself = Rule(here, tuple(self._transitions(linking, here, here)))

    def _transitions(
        self, reactions: Sequence[Reaction], here: tuple[Slot, ...], there: tuple[Slot, ...]
    ) -> Iterator[Transition]:
        """Those that change something. Primed names are those of `there`, which may be `here` itself."""
        meanings: dict[sp.Symbol, sp.Symbol] = {}
        for slots, end in ((here, ""), (there, PRIME)):
            meanings |= {sp.Symbol(kind + end): slot.count for kind, slot in zip(self.kinds, slots, strict=True)}
            meanings |= {sp.Symbol(name + end): trait for name, trait in zip(self.traits, slots[0].traits, strict=True)}
        for reaction in reactions:
            own, far = ([reaction.step(kind + end) for kind in self.kinds] for end in ("", PRIME))
            jump = np.add(own, far).tolist() if here == there else own + far
            if any(jump):
                yield Transition(tuple(jump), reaction.rate.xreplace(meanings), f"{reaction.label},")

    def placed(self, network: Network | None, convert: Convert) -> tuple[Placement, ...]:
        """A link's copy has its source first, as its weight is the share of what leaves one deme there."""

        def types(nodes: Integers) -> Integers:
            return np.asarray(len(self.kinds) * nodes[:, None] + np.arange(len(self.kinds)))

        nodes = np.arange(len(network) if network else 1)
        placements = [Placement(self.in_a_deme, types(nodes), convert(np.ones(len(nodes))))]
        if network:
            to, source, share, home = network.moves(convert)
            away = ~home
            placements.append(
                Placement(self.to_another, np.hstack([types(source[away]), types(to[away])]), share[away])
            )
            placements.append(Placement(self.to_itself, types(to[home]), share[home]))
        used = tuple(placement for placement in placements if len(placement) and placement.rule.transitions)
        if not used:
            raise SkerryError("in this network the reactions change nothing; add demes, or reactions within a deme")
        return used


class Reactions(Defined[ReactionsDefinition]):
    """What `reactions` returns. Immutable."""

    @property
    def types(self) -> tuple[str, ...]:
        """The name of each count, in the order of `n0`: deme by deme, and in each as the lines first name them."""
        return self._definition.description.by_deme.types.labels


def reactions(
    lines: Sequence[str] | str,
    *,
    A: str | Sequence[str] | Mapping[str, int],
    B: str | Sequence[str] | Mapping[str, int],
    on: AnyModel | None = None,
    manifold: Mapping[str, object] | None = None,
    **parameters: object,
) -> Reactions:
    """Any jump process with two alleles, in which the numbers of individuals are free to change.

    The symbols called N and s are the ones that the expansion takes to be large and small.

    Args:
        lines: Reactions such as `"a -> 2 a: r*(1 + s)*a"` and `"a -> : r*a*(a + b)/N"`. After the colon stands the
            whole rate, in counts. Times come out in the unit of these rates.
        A: The type that carries allele A; or a list of them; or their copies, as in `{"AA": 2, "Aa": 1}`.
        B: The same for the other allele. A fixes when no copy of B is left.
        on: A `Model`, in each of whose demes the reactions take place, with that deme's `beta` and `alpha`. A primed
            type lives in the destination of a link, as in `"a -> a': m*a"`, and such a rate is multiplied by
            `migration[destination][source]`.
        manifold: Each count over N on the curve of equilibria at s = 0, as in `{"a": "z", "b": "1 - z"}`, where z is
            the share of A among all copies. It is verified. Without it, Skerry looks for the curve.
        parameters: Values by name, as for `subs`.
    """
    network = None if on is None else definition_of(on)
    if network is not None and not isinstance(network, NetworkDefinition):
        raise SkerryError("on takes a network; give a family, a Model or a loaded file")
    if network is not None and network.origin.sets_cycle:  # reactions are their own
        network = network.subs({"cycle": cycles.DEFAULT, "ploidy": 1})
    model = Reactions(defined(lines, A, B, manifold, network))
    return model.subs(parameters) if parameters else model


def defined(lines: object, A: object, B: object, manifold: object, on: NetworkDefinition | None) -> ReactionsDefinition:
    parsed = scheme.parsed(lines)
    kinds = scheme.kinds_in(parsed)
    of_A, of_B = scheme.copies(A, "A", kinds), scheme.copies(B, "B", kinds)
    curve = None if manifold is None else _manifold(manifold, kinds, scheme.counted_kinds(parsed, [*of_A, *of_B]))
    return ReactionsDefinition(parsed, of_A, of_B, curve, on)


def _manifold(given: object, kinds: tuple[str, ...], counted: tuple[str, ...]) -> dict[str, sp.Expr]:
    if not isinstance(given, Mapping):
        raise SkerryError('manifold must give each type as a formula in z, as in {"a": "z", "b": "1 - z"}')
    curve = {str(kind): expression(value, f"the manifold of {kind}") for kind, value in given.items()}
    for kind in curve.keys() - set(kinds):
        raise unknown("type in manifold", kind, kinds)
    for kind in counted:
        if kind not in curve:
            raise SkerryError(f"manifold has nothing for {quoted(kind)}; give every type, as its count over N")
        if any(symbol.name.removesuffix(PRIME) in kinds for symbol in curve[kind].free_symbols):
            raise SkerryError(f"the manifold of {quoted(kind)} holds a count; write it in z and the parameters alone")
    plain_z = {symbol: _Z for value in curve.values() for symbol in value.free_symbols if symbol.name == _Z.name}
    return {kind: curve[kind].xreplace(plain_z) for kind in kinds if kind in curve}
