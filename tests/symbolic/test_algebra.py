"""The algebra on its own: names for recurring sums, and polynomial systems."""

import sympy as sp

from skerry.symbolic.algebra import triangular
from skerry.symbolic.algebra.field import Field
from skerry.symbolic.algebra.naming import PLAIN, Glossary, Names, written_out

a, b, p, n, m, z, y, gamma1, gamma2 = sp.symbols("a b p n m z y gamma1 gamma2")
PARAMETERS = {a, b, p, n, m}
LONG = a * b + p * (n - m)


def test_a_glossary_knows_a_sum_in_any_form_and_with_either_sign():
    linear = a * z + b * (1 - z)
    reciprocals = [k / linear.subs(z, x) for k in (1, 2) for x in (z, y)]
    text = [1 / LONG, p / sp.expand(-LONG), LONG + 3, n * LONG, *reciprocals]
    glossary, gamma3 = Glossary(text, Names(["gamma1"]), PARAMETERS, {}, (z, y)), sp.Function("gamma3")
    named_reciprocals = [k / gamma3(x) for k in (1, 2) for x in (z, y)]
    assert list(map(glossary, text)) == [1 / gamma2, -p / gamma2, gamma2 + 3, n * gamma2, *named_reciprocals]
    assert glossary.definitions == {gamma2: LONG, gamma3(z): linear}


def test_plain_results_keep_the_names_of_stages_and_name_no_function():
    stage, varying = sp.Symbol("u1"), a * z + b * p
    text = [stage / varying, LONG * varying]
    glossary = Glossary(text, Names([]), PARAMETERS, {stage: a / LONG}, style=PLAIN)
    short = list(map(glossary, text))
    assert short == [stage / varying, gamma1 * varying]
    assert list(glossary.definitions.items()) == [(gamma1, LONG), (stage, a / gamma1)]
    assert written_out(short[0], glossary.definitions) == a / LONG / varying


def test_a_continued_glossary_leaves_the_first_as_it_was():
    once = a * p + b * n
    text, more = [a * LONG, once / LONG], [LONG / once]
    first = Glossary(text, Names([]), PARAMETERS, {}, style=PLAIN)
    assert list(map(first, text)) == [a * gamma1, once / gamma1]
    for _ in range(2):
        assert list(map(first.continued(more), more)) == [gamma1 / gamma2]
    assert first.definitions == {gamma1: LONG}


def test_a_triangular_system_gives_each_rational_branch_and_admits_the_others():
    equations = [(y - a) * (y**2 - b), z * y - p]
    field = Field(equations, 100)
    branches = list(triangular.solutions(list(map(field, equations)), [y, z]))
    (solution,) = (branch for branch in branches if branch is not triangular.Open.UNSOLVED)
    assert {unknown: value.expression for unknown, value in solution.items()} == {y: a, z: p / a}
    assert len(branches) == 2
