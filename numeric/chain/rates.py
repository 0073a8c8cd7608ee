"""A user's own rates in every state of the chain, checked in the same way whatever the arithmetic.

A rate must be defined and not negative, and it must vanish where its jump would leave the demes. Rounding hides
those facts: 1 - n/N need not be 0 at n = N. So a value that is close to zero is worked out again more precisely.
A formula such as exp(s n/N) - 1 may lose its digits in every state. A sample shows that, and then all are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import sympy as sp
from flint import arb

from ...model.entries import Entries, Floats, Integers
from ...model.errors import SkerryError, listing
from ...model.expressions import evaluate
from ...model.process import Process
from ...symbolic.algebra.field import Ratio
from .arithmetic import DOUBLES, Arithmetic, digits

_DOUBTFUL = 1e-12  # in doubles, a value below this share of the rate's largest may be only rounding
_DIGITS = 60  # for those
_SAMPLE = 50  # states, in which doubles must agree with those digits
_AGREEMENT = 1e-11


def transitions(
    process: Process, counts: Integers, sizes: Integers, arithmetic: Arithmetic
) -> Iterator[tuple[tuple[int, ...], Integers, Entries]]:
    """Each jump, the states from which it can happen, and its rates there. `counts` has a row for each state."""
    variables = {name: sp.Dummy(name) for name in process.names}
    for number, (jump, formula) in enumerate(process._rates(variables), 1):
        rate = _Rate(formula, tuple(variables.values()), number)
        if arithmetic is DOUBLES:
            values = rate.in_doubles(counts)
            signs = np.sign(values)
        else:
            values = rate.precisely(counts, arithmetic)
            signs = np.array(list(map(_sign, values)))
        if (signs < 0).any():
            rate.refuse("is negative", counts[np.argmax(signs < 0)])
        outside = ((counts + jump < 0) | (counts + jump > sizes)).any(axis=1)
        if (leaving := outside & (signs != 0)).any():
            rate.refuse("must vanish, as the jump leaves the demes,", counts[np.argmax(leaving)])
        states = np.flatnonzero(signs)
        yield jump, states, values[states]


def fault(process: Process) -> str | None:
    """What is wrong with the rates in a sample of states, most of them at or beside the edges; None if nothing is."""
    if not all(size.is_Integer and size < 2**53 for size in process._sizes()):
        return None
    sizes = np.array(process._sizes(), np.int64)
    shares = np.linspace(0, 1, 9)[:, None]
    choices = np.vstack([0 * sizes + 1, sizes - 1, np.rint(shares * sizes).astype(np.int64)])  # a column for each count
    mixed = np.random.default_rng(0).integers(len(choices), size=(_SAMPLE, len(sizes)))
    counts = np.vstack([choices, np.take_along_axis(choices, mixed, axis=0)])
    fixed = (counts == 0).all(axis=1) | (counts == sizes).all(axis=1)
    try:
        for number, (_, states, _) in enumerate(transitions(process, counts, sizes, DOUBLES), 1):
            if fixed[states].any():
                return f"transition {number} leaves a state where one allele is fixed, so there is no fixation"
    except SkerryError as error:
        return str(error)
    return None


@dataclass(frozen=True)
class _Rate:
    formula: sp.Expr
    variables: tuple[sp.Symbol, ...]
    number: int  # of its transition, from 1

    def in_doubles(self, counts: Integers) -> Floats:
        with np.errstate(all="ignore"):
            values = self._evaluated(counts, DOUBLES)
        finite = np.isfinite(values)
        largest = abs(values[finite]).max(initial=0)
        doubtful = ~finite | ((values != 0) & (abs(values) < _DOUBTFUL * largest))
        values[doubtful] = self._rounded(counts[doubtful])
        sample = np.concatenate([_spread(np.flatnonzero(part)) for part in (values != 0, values == 0)])
        if not np.allclose(values[sample], self._rounded(counts[sample]), rtol=_AGREEMENT, atol=0):
            values = self._rounded(counts)
        if not np.isfinite(values).all():
            self.refuse("is too large for double precision", counts[np.argmin(np.isfinite(values))])
        return values

    def _rounded(self, counts: Integers) -> Floats:
        with digits(_DIGITS) as balls:
            return np.array([float(value.mid()) if _sign(value) else 0.0 for value in self.precisely(counts, balls)])

    def precisely(self, counts: Integers, arithmetic: Arithmetic) -> Entries:
        """On whole arrays; then, where that fails, as for the root of a ball round zero, state by state in SymPy."""
        try:
            values = self._evaluated(counts, arithmetic)
            failed = [k for k, value in enumerate(values) if isinstance(value, arb) and not value.is_finite()]
        except TypeError:
            raise SkerryError(
                f"the rate of transition {self.number} is not a rational function of the counts; solve in doubles, "
                "or with digits"
            ) from None
        except ZeroDivisionError:
            values, failed = np.empty(len(counts), object), list(range(len(counts)))
        for k in failed:
            exact = self.formula.xreplace(dict(zip(self.variables, map(sp.Integer, counts[k]), strict=True)))
            if exact.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or exact.is_real is False:
                self.refuse("is undefined", counts[k])
            values[k] = arithmetic.number(exact)
        return values

    def _evaluated(self, counts: Integers, arithmetic: Arithmetic) -> Entries:
        arrays = {symbol: arithmetic.array(n) for symbol, n in zip(self.variables, counts.T, strict=True)}
        ones = arithmetic.array(np.ones(len(counts), int))
        return np.asarray(ones * evaluate(self.formula, arrays, arithmetic.number))

    def refuse(self, fault: str, state: Integers) -> NoReturn:
        where = listing([f"{symbol.name}={n}" for symbol, n in zip(self.variables, state, strict=True)], 12)
        raise SkerryError(f"the rate of transition {self.number} {fault} at {where}; correct it")


def _spread(states: Integers) -> Integers:
    """A sample of them, the same each time."""
    return np.random.default_rng(0).choice(states, min(_SAMPLE, len(states)), replace=False)


def _sign(value: arb | Ratio) -> int:
    """0 for a ball that holds zero. A function of symbols counts as positive."""
    if isinstance(value, arb):
        return int(value > 0) - int(value < 0)
    if not value:
        return 0
    return -1 if value.expression.is_negative else 1
