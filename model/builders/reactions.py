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
from ..expressions import expression, has_variable_exponent, names_in, resolved, shown, substitute
from ..parts import scheme
from ..parts.clock import Clock
from ..parts.network import Network
from ..parts.placements import Placement
from ..parts.rules import SIZE, STRENGTH, Rule, Slot, Transition
from ..parts.scheme import PRIME, Reaction, Scheme
from ..parts.types import Copies, Types
from . import validation
from .definition import AnyModel, Defined, Definition, definition_of, title_of
from .network_definition import NetworkDefinition, Origin
from .parameters import accept_values, resolved_with_symbols, value_or_symbol, with_parameters

TRAITS = ("alpha", "beta")  # what the network gives to each deme
_Z = sp.Symbol("z")


@dataclass(eq=False)
class ReactionsDefinition(Definition):
    """A system of reactions, validated on creation.

    Attributes:
        reactions: The lines as the user wrote them. The model has those that change a counted type.
        A: The copies of A in each local type that has any. `B` has those of B.
        manifold: For each local type, its count over N on the slow manifold, as a function of z.
        on: The network. It keeps the values of its own parameters, and those of N and s.
        values: The values of the other parameters.
    """

    reactions: tuple[Reaction, ...]
    A: dict[str, int]
    B: dict[str, int]
    manifold: dict[str, sp.Expr] | None = None
    on: NetworkDefinition | None = None
    values: Mapping[str, sp.Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._written_types = scheme.types_in(self.reactions)
        self.local_names = scheme.counted_types(self.reactions, [*self.A, *self.B])
        self._acting = [reaction for reaction in self.reactions if reaction.changes(self.local_names)]
        self._require_two_alleles()
        self._require_primes_on_a_network()
        if self.on:
            self.files = self.on.files
            self._require_plain_network(self.on)
        self._all_values = {**(self.on.values if self.on else {}), **self.values}
        self._known = resolved(self._all_values)
        validation.check_symbols(sp.Symbol(name) for name in self._free_names)
        N = value_or_symbol("N", self._known)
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
        local_symbols = (*self._written_types, *TRAITS)
        for reaction in self.reactions:
            primed = sorted(name.removesuffix(PRIME) for name in reaction.names if name.endswith(PRIME))
            if primed and not self.on:
                raise SkerryError(
                    f"{reaction.label}: {primed[0]}' lives in the destination of a link, and there is no network; add "
                    "one (on=model, or in a model file a family or migration)"
                )
            for name in set(primed) - set(local_symbols):
                raise SkerryError(
                    f"{reaction.label}: {name} cannot take a prime; only {listing(local_symbols, 40)} can"
                )
        if self.on and self.on.network.types.D != 1 and not any(line.is_along_links for line in self._acting):
            raise SkerryError(
                "no reaction links the demes, so they never mix; add one with a primed type, such as the move "
                f'"{self.local_names[0]} -> {self.local_names[0]}\': m*{self.local_names[0]}"'
            )

    def _require_plain_network(self, on: NetworkDefinition) -> None:
        if on.network.mutation or on.network.types.frequency_dependent:
            raise SkerryError(
                "reactions take only the sizes, alpha and migration of their network; write mutation, and any "
                "dependence on frequency, into the reactions"
            )
        if on.cycle != cycles.DEFAULT:
            raise SkerryError(f"reactions are their own life cycle; give them the network without cycle={on.cycle}")
        clashes = set(self._written_types) & {*TRAITS, *on.description.parameters, *on.values}
        if clashes:
            raise SkerryError(f"{quoted(min(clashes))} is both a type and a parameter of the network; rename the type")

    # Parameters

    @cached_property
    def _written_names(self) -> set[str]:
        """The parameters that the rates and the manifold mention, as far as those concern the counted types."""
        return self._parameters_of(self._acting, self.local_names)

    def _parameters_of(self, reactions: Sequence[Reaction], local_names: Sequence[str]) -> set[str]:
        names = names_in(reaction.rate for reaction in reactions)
        names |= names_in(value for name, value in (self.manifold or {}).items() if name in local_names) - {_Z.name}
        return {name.removesuffix(PRIME) for name in names} - set(self._written_types)

    @cached_property
    def _own_names(self) -> set[str]:
        """The written parameters that the network does not give to each deme, and N where a total is conserved."""
        names = self._written_names - set(TRAITS) if self.on else self._written_names
        return names | {"N"} if self._conserves_a_total else names

    @cached_property
    def _conserves_a_total(self) -> bool:
        """Whether a weighted total of the counts is conserved. It is a multiple of N, even if no rate holds N."""
        steps = [[line.step(name) + line.step(name + PRIME) for name in self.local_names] for line in self._acting]
        return bool(np.linalg.matrix_rank(np.array(steps)) < len(self.local_names))

    @cached_property
    def _free_names(self) -> set[str]:
        """The parameters that matter, and have no value."""
        names = names_in(value_or_symbol(name, self._known) for name in self._own_names)
        if self.on:
            network = self.on.network
            alpha = network.alpha if "alpha" in self._written_names else None
            for values in (network.fractions, network.counts, network.within, network.beta, alpha):
                if values is not None:
                    names |= names_in(entries.symbols(values))
        return names

    def subs(self, values: Mapping[str, object]) -> "ReactionsDefinition":
        values = with_parameters(values)
        written = self._parameters_of(self.reactions, self._written_types) - set(TRAITS if self.on else ())
        for name in values.keys() & {"cycle", "ploidy"} - written:
            raise SkerryError(f"reactions are their own life cycle, and take no {name}; leave it out")
        network_names = {*self.on.description.parameters, *self.on.values, "alpha", "N", "s"} if self.on else set()
        supplied = {name: value for name, value in values.items() if name not in network_names}
        own = accept_values(supplied, written | names_in(self._all_values.values()), also_valid=network_names)
        for name, value in own.items():
            for count in names_in([value]) & set(self._written_types):
                raise SkerryError(f"the value of {name} holds the count {quoted(count)}; write that into the rates")
        on, own = self.on, {**self.values, **own}
        if on and values.keys() & network_names:
            on = on.subs({"parameters": {name: value for name, value in values.items() if name in network_names}})
            shared = own.keys() & on.description.parameters  # a value such as theta = 1 - m has brought them in
            on = on.subs({"parameters": {name: own.pop(name) for name in shared}})
        return replace(self, on=on, values=own)

    # The description

    def describe(self) -> Description:
        return self._describe_on(self.on.network if self.on else None)

    def _describe_on(self, network: Network | None) -> Description:
        """Describe the reactions alone or on a network, whose classes may have been expanded into demes."""
        rules = _ReactionRules(self.local_names, self._with_rule_symbols, with_traits=network is not None)
        has_N = self._conserves_a_total or any(reaction.rate.has(SIZE) for reaction in self._with_rule_symbols)
        has_s = any(reaction.rate.has(STRENGTH) for reaction in self._with_rule_symbols)
        N = value_or_symbol("N", self._known) if has_N or "N" in self._known else sp.S.One
        s = (
            value_or_symbol("s", self._known)
            if has_s or "s" in self._written_names or "s" in self._known
            else sp.S.Zero
        )
        with_values = [
            line._replace(rate=line.rate.xreplace({SIZE: N, STRENGTH: s})) for line in self._with_rule_symbols
        ]
        mutation = tuple(line.label for line in with_values if self._brings_an_allele_back(line))
        types = self._types(network, has_N)
        origin = self.on.origin if self.on else Origin("")
        uncounted = [
            f"the type {quoted(name)} is not counted: it carries no allele, and affects no type that does"
            for name in self._written_types
            if name not in self.local_names
        ]
        return Description(
            types=types,
            place=lambda convert: rules.placements(network, convert),
            unfold=None if network is None or network.counts is None else lambda: self._describe_on(network.expanded),
            N=N,
            s=s,
            parameters=tuple(sorted(self._free_names)),
            title=title_of(f"reactions on {origin.title}" if self.on else "reactions", types.D, self._all_values),
            notes=(*origin.notes, *uncounted),
            changes=origin.changes,
            aliases=origin.aliases,
            clock=Clock("the unit of the rates", N, is_per_capita=True),
            manifold=self._manifold_on(network),
            has_mutation=bool(mutation),
            scheme=Scheme(tuple(with_values), network, mutation, self._written_types),
        )

    @cached_property
    def _with_rule_symbols(self) -> list[Reaction]:
        """The reactions with the values in their rates, but with the symbols that rules have for N and s."""
        symbols = {"N": SIZE, "s": STRENGTH}
        values = resolved_with_symbols(self._all_values, symbols)
        own = {name: value for name, value in values.items() if name in self._own_names}
        return [_with_values(reaction, own | symbols) for reaction in self._acting]

    def _types(self, network: Network | None, has_N: bool) -> Types:
        """Return the types: each local type in each node. Without N in the model, their counts do not scale with it."""
        nodes = len(network) if network else 1

        def by_type(values: Entries) -> Entries:
            return np.repeat(values, len(self.local_names))

        def carried(copies: Mapping[str, int]) -> Copies:
            counted = np.tile([copies.get(name, 0) for name in self.local_names], nodes)
            return Copies(counted, rest=0 * counted)

        alone = Types(
            names=("1",),
            local_names=self.local_names,
            bounded=False,
            beta=np.ones(len(self.local_names)),
            A=carried(self.A),
            B=carried(self.B),
            unscaled=() if has_N else self.local_names,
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
        return tuple(substitute(self.manifold[name], neutral | deme) for deme in demes for name in self.local_names)

    def _brings_an_allele_back(self, reaction: Reaction) -> bool:
        """Return whether a reaction makes a copy of A where there is none, or one of B."""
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


class _ReactionRules:
    """The reactions as three rules: in a deme, from a deme to another, and along the link from a deme to itself."""

    def __init__(self, local_names: tuple[str, ...], reactions: Sequence[Reaction], with_traits: bool) -> None:
        self.local_names, self.traits = local_names, TRAITS if with_traits else ()
        here, there = (tuple(Slot.named(name + end, self.traits) for name in local_names) for end in ("", PRIME))
        local = [reaction for reaction in reactions if not reaction.is_along_links]
        linking = [reaction for reaction in reactions if reaction.is_along_links]
        self.in_a_deme = Rule(here, tuple(self._transitions(local, here, here)))
        self.to_another = Rule(here + there, tuple(self._transitions(linking, here, there)))
        self.to_itself = Rule(here, tuple(self._transitions(linking, here, here)))

    def _transitions(
        self, reactions: Sequence[Reaction], here: tuple[Slot, ...], there: tuple[Slot, ...]
    ) -> Iterator[Transition]:
        """Yield the transitions that change a count. Primed names are those of `there`, which may be `here`."""
        meanings: dict[sp.Symbol, sp.Symbol] = {}
        for slots, end in ((here, ""), (there, PRIME)):
            meanings |= {sp.Symbol(name + end): slot.count for name, slot in zip(self.local_names, slots, strict=True)}
            meanings |= {sp.Symbol(name + end): trait for name, trait in zip(self.traits, slots[0].traits, strict=True)}
        for reaction in reactions:
            own, far = ([reaction.step(name + end) for name in self.local_names] for end in ("", PRIME))
            jump = np.add(own, far).tolist() if here == there else own + far
            if any(jump):
                yield Transition(tuple(jump), reaction.rate.xreplace(meanings), f"{reaction.label},")

    def placements(self, network: Network | None, convert: Convert) -> tuple[Placement, ...]:
        """Return where each rule applies.

        The instance on a link has the source first, as its weight is the fraction of what leaves one deme there.
        """

        def types(nodes: Integers) -> Integers:
            return np.asarray(len(self.local_names) * nodes[:, None] + np.arange(len(self.local_names)))

        nodes = np.arange(len(network) if network else 1)
        placements = [Placement(self.in_a_deme, types(nodes), convert(np.ones(len(nodes))))]
        if network:
            to, source, fraction, home = network.moves(convert)
            away = ~home
            placements.append(
                Placement(self.to_another, np.hstack([types(source[away]), types(to[away])]), fraction[away])
            )
            placements.append(Placement(self.to_itself, types(to[home]), fraction[home]))
        used = tuple(placement for placement in placements if len(placement) and placement.rule.transitions)
        if not used:
            raise SkerryError("in this network the reactions change nothing; add demes, or reactions within a deme")
        return used


class Reactions(Defined[ReactionsDefinition]):
    """A model that is written as reactions, as `reactions` returns it. Immutable."""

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
    """Return a jump process with two alleles, in which the numbers of individuals are free to change.

    The symbols called N and s are the ones that the expansion takes to be large and small.

    Args:
        lines: Reactions such as `"a -> 2 a: r*(1 + s)*a"` and `"a -> : r*a*(a + b)/N"`. After the colon stands the
            whole rate, in counts. Times come out in the unit of these rates.
        A: The type that carries allele A; or a list of them; or their copies, as in `{"AA": 2, "Aa": 1}`.
        B: The type or types that carry the other allele, likewise. A fixes when no copy of B is left.
        on: A `Model`, in each of whose demes the reactions take place, with that deme's `beta` and `alpha`. A primed
            type lives in the destination of a link, as in `"a -> a': m*a"`, and such a rate is multiplied by
            `migration[destination][source]`.
        manifold: Each count over N on the slow manifold at s = 0, as in `{"a": "z", "b": "1 - z"}`, where z is
            the fraction of A among all copies. It is verified. Without it, Skerry looks for the manifold.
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
    """Parse the arguments of `reactions` into a definition."""
    parsed = scheme.parse(lines)
    local_names = scheme.types_in(parsed)
    copies_A, copies_B = scheme.copies(A, "A", local_names), scheme.copies(B, "B", local_names)
    densities = (
        None
        if manifold is None
        else _manifold(manifold, local_names, scheme.counted_types(parsed, [*copies_A, *copies_B]))
    )
    return ReactionsDefinition(parsed, copies_A, copies_B, densities, on)


def _manifold(supplied: object, local_names: tuple[str, ...], counted: tuple[str, ...]) -> dict[str, sp.Expr]:
    if not isinstance(supplied, Mapping):
        raise SkerryError('manifold must give each type as a formula in z, as in {"a": "z", "b": "1 - z"}')
    densities = {str(name): expression(value, f"the manifold of {name}") for name, value in supplied.items()}
    for name in densities.keys() - set(local_names):
        raise unknown("type in manifold", name, local_names)
    for name in counted:
        if name not in densities:
            raise SkerryError(f"manifold has nothing for {quoted(name)}; give every type, as its count over N")
        if any(symbol.name.removesuffix(PRIME) in local_names for symbol in densities[name].free_symbols):
            raise SkerryError(f"the manifold of {quoted(name)} holds a count; write it in z and the parameters alone")
    plain_z = {symbol: _Z for value in densities.values() for symbol in value.free_symbols if symbol.name == _Z.name}
    return {name: densities[name].xreplace(plain_z) for name in local_names if name in densities}
