"""Reads a formula in LaTeX as a person would, and gives its value. It knows nothing of how Skerry writes one."""

import re

import mpmath
import numpy as np

_UNSEEN = r"\\(?:left|right|bigg?[lr]|displaystyle|quad)(?![a-z])|\\,"
_NAME = r"(?:\\math(?:cal|it)\{\w+\}|\\(?!(?:frac|sqrt|ln|exp|int|cdot|times)\b)[a-zA-Z]+|[a-zA-Z])"
_PRIMED = r"\{\w(?:_\{\d\})?'\}"
_TOKEN = re.compile(
    rf"{_PRIMED}|\\int|\\operatorname\{{\w+\}}|{_NAME}(?:_\{{(?:[^{{}}]|\{{\w+\}})*\}})?|\\[a-z]+|\\[{{}}]|[\d.]+|\S"
)
_CLOSING = {"(": ")", "[": "]", r"\{": r"\}", "{": "}"}
_ENDS_A_PRODUCT = {"+", "-", "d", "end", *_CLOSING.values()}
_FUNCTIONS = {r"\ln": mpmath.log, r"\exp": mpmath.exp, r"\sqrt": mpmath.sqrt}
_FUNCTIONS |= {rf"\operatorname{{{name}}}": getattr(mpmath, name.lower()) for name in ("erfi", "erfc", "Ei")}


def value(source, known):
    """Return the value of a formula, with or without a "where" clause. `known` has that of each name, by its LaTeX."""
    source = re.sub(
        r"\\(begin|end)\{aligned\}(\[t\])?|\\\\\n&|^\s*&|\\text\{where \}", " ", source.replace("[t]\n&", "[t]")
    )
    main, *parts = re.split(r",?\s+(?:\\quad\s+)?(\S+) (?:=|\\approx) ", source)
    scope = {"e": mpmath.e, r"\gamma_{\mathrm{E}}": mpmath.euler} | known
    for left, right in zip(parts[::2], parts[1::2], strict=True):
        name, _, variable = left.rstrip(")").partition("(")
        scope[name] = _Definition(right, variable, scope)
    return _with_cases(main, scope)


class _Definition:
    def __init__(self, source, variable, scope):
        self.source, self.variable, self.scope = source, variable, scope

    def __call__(self, argument=None):
        return _with_cases(self.source, self.scope | {self.variable: argument})


def _with_cases(source, scope):
    cases = re.fullmatch(r"\s*\\begin\{cases\}(.*)\\end\{cases\}\s*", source, re.DOTALL)
    if not cases:
        return _read(source, scope)
    for row in cases[1].split(r"\\[2ex]"):
        formula, condition = row.split("&")
        test = re.fullmatch(r"\s*\\text\{if \}(.*)([<>]) 0\s*", condition)
        if test is None or (_read(test[1], scope) > 0) == (test[2] == ">"):
            return _read(formula, scope)
    raise AssertionError("no case holds")


def _read(source, scope):
    tokens = [*_TOKEN.findall(re.sub(_UNSEEN, " ", source)), "end"]
    reader = _Reader(tokens, scope)
    result = reader.sum()
    assert reader.tokens == ["end"], reader.tokens
    return result


class _Reader:
    def __init__(self, tokens, scope):
        self.tokens, self.scope, self.in_bars = list(tokens), scope, False

    def accept(self, *options):
        return self.tokens.pop(0) if self.tokens[0] in options else None

    def sum(self):
        total = -self.product() if self.accept("-") else self.product()
        while sign := self.accept("+", "-"):
            total += self.product() if sign == "+" else -self.product()
        return total

    def at_an_end(self):
        return self.tokens[0] in _ENDS_A_PRODUCT or (self.in_bars and self.tokens[0] == "|")

    def product(self):
        total = self.power()
        while not self.at_an_end():
            if self.accept("/"):
                total /= self.power()
                assert self.at_an_end(), "a/b c is ambiguous"
            else:
                assert self.accept(r"\cdot", r"\times") or not self.tokens[0][0].isdigit(), "digits run together"
                total *= self.power()
        return total

    def power(self):
        base = self.atom()
        return base ** self.atom() if self.accept("^") else base

    def atom(self):
        token = self.tokens.pop(0)
        if token[0].isdigit():
            return mpmath.mpf(token)
        if token in _CLOSING or token == "|":
            outside, self.in_bars = self.in_bars, token == "|"
            inside = self.sum()
            assert self.accept(_CLOSING.get(token, "|"))
            self.in_bars = outside
            return abs(inside) if token == "|" else inside
        if token == r"\frac":
            return self.atom() / self.atom()
        if token == r"\int":
            return self.integral()
        if token in _FUNCTIONS:
            return _FUNCTIONS[token](self.atom())
        meaning = self.scope[token]
        if isinstance(meaning, _Definition):
            return meaning(self.atom()) if meaning.variable else meaning()
        return meaning

    def integral(self):
        """Return an integral by Gauss-Legendre on 24 nodes, which is enough for the weak selection of the tests."""
        assert self.accept("_")
        lower = self.atom()
        assert self.accept("^")
        upper = self.atom()
        length = self.tokens.index("d")
        integrand, variable = [*self.tokens[:length], "end"], self.tokens[length + 1]
        del self.tokens[: length + 2]
        nodes, weights = np.polynomial.legendre.leggauss(24)
        values = (
            _Reader(integrand, self.scope | {variable: lower + (upper - lower) * (y + 1) / 2}).sum() for y in nodes
        )
        return (upper - lower) / 2 * mpmath.fdot(weights, values)
