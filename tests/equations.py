"""The equations of a document, to be evaluated at a point before they are typeset."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from quadrature import numerically
from sympy.core.function import AppliedUndef

import skerry as sk
from skerry.app.verbs.derivation import steps_of
from skerry.codegen.document import document
from skerry.codegen.document.outline import COLUMN, IDENTITY, NEIGHBOURS, ONES, ROW, Outline

z, z0 = sp.symbols("z z0")
Z, Z0 = 0.37, 0.21


def close(value, tolerance=1e-10):
    return pytest.approx(value, rel=tolerance, abs=1e-14)


class Page:
    """The equations of a document by label, with the names gamma written out. Each is handed out once."""

    def __init__(self, family, point, refined=False, order=2):
        d = sk.derive(family, order)
        outline = Outline(steps_of(d), document.printer_for(steps_of(d), None))
        self.equations, self.names = {}, {}
        for equation in (each for item in document.items(outline, refined) for each in document.equations_of(item)):
            right = self.written_out(equation.right)
            assert "gamma" not in str(right.atoms(sp.Symbol, AppliedUndef)), "a name is used before its definition"
            if equation.label.startswith("gamma"):  # checked through the results that use them
                self.names[equation.label] = right
            else:
                assert equation.label not in self.equations
                self.equations[equation.label] = replace(equation, right=right)
        self.values = {sp.Symbol(name): sp.nsimplify(value) for name, value in point.items()}
        self.values |= {z: sp.nsimplify(Z), z0: sp.nsimplify(Z0)}
        self.tables = {}

    def written_out(self, expr):
        for name, value in self.names.items():
            expr = expr.xreplace({sp.Symbol(name): value})
            if value.has(z):
                expr = expr.replace(sp.Function(name), sp.Lambda(z, value))
        return expr

    def take(self, label):
        return self.equations.pop(label).right

    def value(self, expr, **indices):
        indices = {sp.Symbol(name): sp.S(value) for name, value in indices.items()}
        expr = sp.S(expr)
        expr = expr.xreplace(self.values | {base: base for base in expr.atoms(sp.IndexedBase)})
        expr = expr.subs(indices).replace(lambda part: isinstance(part, sp.Sum), lambda part: part.doit())
        expr = expr.replace(sp.Indexed, lambda base, *k: sp.S(self.tables[base.name][tuple(int(n) - 1 for n in k)]))
        return expr if isinstance(expr, sp.logic.boolalg.BooleanAtom) else float(numerically(expr))

    def __call__(self, label, **indices):
        return self.value(self.take(label), **indices)

    def define(self, label, expected=None, name=None):
        """Check the value of a symbol, and use it in the equations that follow."""
        self.values[sp.Symbol(name or label)] = value = sp.Float(self(label), 17)
        assert expected is None or float(value) == close(expected), label

    def vector(self, label, classes):
        """Return a vector with an entry for each deme. One equation may stand for all classes."""
        first = self(f"{label}-1")
        is_listed = f"{label}-2" in self.equations
        by_class = [first, *(self(f"{label}-{a}") if is_listed else first for a in range(2, len(classes) + 1))]
        return np.repeat(by_class, list(map(len, classes)))

    def matrix(self, label, classes):
        """Return a matrix with a row for each deme, from its blocks on the classes."""
        blocks = self.take(label)
        blocks = blocks if isinstance(blocks, sp.MatrixBase) else sp.Matrix([blocks])

        def block(a, b):
            ones, identity = np.ones((len(classes[a]), len(classes[b]))), np.eye(len(classes[a]), len(classes[b]))
            ring = np.roll(identity, 1, 0) + np.roll(identity, -1, 0)
            shapes = {IDENTITY: identity, COLUMN: ones, ROW: ones, ONES: ones, NEIGHBOURS: ring, 1: ones}
            terms = (term.args_cnc() for term in sp.Add.make_args(sp.expand(blocks[a, b].xreplace(self.values))))
            return sum(float(sp.Mul(*number)) * shapes[sp.Mul(*shape)] for number, shape in terms)

        return np.block([[block(a, b) for b in range(len(classes))] for a in range(len(classes))])
