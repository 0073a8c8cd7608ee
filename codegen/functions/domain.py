"""A SymPy function that carries the range of its model's parameters, which evaluators check."""

from collections.abc import Mapping
from typing import Self, SupportsIndex

import sympy as sp

from ...symbolic.reduction.ranges import Condition, Domain


class WithDomain(sp.Function):  # type: ignore[misc]
    """A function with a `domain`, which outlasts substitution, pickling and differentiation.

    The domain is no argument, and changes no value.
    """

    domain = Domain(conditions=(), bounds={})

    def with_domain(self, domain: Domain) -> Self:
        """Return an equal function with this domain. It is a copy, as SymPy shares equal objects among their users."""
        copy: Self = sp.Expr.__new__(type(self), *self.args)
        copy.nargs, copy.domain = self.nargs, domain
        return copy

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return _unpickle, (type(self), self.args, self.domain)

    def _subs(self, old: sp.Basic, new: sp.Basic, **hints: object) -> sp.Expr:
        """Take one step of `subs`, and substitute in the domain too.

        This bypasses SymPy's cache, which does not tell the domains of equal functions apart.
        """
        result: sp.Expr = super()._subs(old, new, **hints)
        if self == old:
            return result
        if self == result:
            return self
        return inherit_domain(self.domain.substituted(lambda value: value.subs(old, new)), result)

    def _xreplace(self, rule: Mapping[sp.Basic, sp.Basic]) -> tuple[sp.Expr, bool]:
        """Take one step of `xreplace`, and replace in the domain too."""
        result, has_changed = super()._xreplace(rule)
        if has_changed and self not in rule:
            result = inherit_domain(self.domain.substituted(lambda value: sp.S(value.xreplace(rule))), result)
        return result, has_changed


def inherit_domain(domain: Domain, result: sp.Expr) -> sp.Expr:
    """Return the result with this domain, if it is a function that can carry one."""
    return result.with_domain(domain) if isinstance(result, WithDomain) else result


def conditions_in(expr: sp.Basic) -> list[Condition]:
    """Return the conditions of every function in an expression."""
    functions = (part for part in sp.preorder_traversal(expr) if isinstance(part, WithDomain))
    return [condition for function in functions for condition in function.domain.conditions]


def _unpickle(cls: type[WithDomain], args: tuple[sp.Expr, ...], domain: Domain) -> WithDomain:
    return cls(*args, evaluate=False).with_domain(domain)
