"""The names gamma1, gamma2, ... of a document: each is defined before the sentence that first uses it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import sympy as sp

from ...symbolic.algebra.decimals import in_scale
from ...symbolic.algebra.glossary import Glossary
from ...symbolic.closed_forms import Z0
from ...symbolic.expansion import Z
from .outline import PARAGRAPH, Equation, Frame, Heading, Item, Outline, Row


def with_names(outline: Outline, items: list[Item]) -> Iterator[Item]:
    items = [_changed(item, in_scale) for item in items]
    text = [equation.right for item in items for equation in equations_of(item)]
    parameters = {*outline.defined, *outline.constant_sizes} | {
        symbol for expr in text for symbol in expr.free_symbols if str(symbol) in outline.model.parameters
    }
    glossary = Glossary(text, outline.names(), parameters, outline.stages, (Z, Z0, outline.symbol("y")))
    for sentence in _sentences(items):
        known = len(glossary.definitions)
        shortened = [_changed(item, glossary) for item in sentence]
        new = list(glossary.definitions.items())[known:]
        if new:
            yield "Let" if known else "For brevity, let"
            yield Row(Equation(str(name).partition("(")[0], outline.tex(name), value) for name, value in new)
        yield from shortened


def equations_of(item: Item) -> list[Equation]:
    return [part for part in item if isinstance(part, Equation)] if isinstance(item, list | tuple) else []


def starts_a_sentence(item: Item) -> bool:
    """Headings and frames count as sentences of their own."""
    if isinstance(item, Heading | Frame):
        return True
    first = item[0] if isinstance(item, tuple) else item
    return isinstance(first, str) and (first[0].isupper() or first == PARAGRAPH)


def _sentences(items: Iterable[Item]) -> Iterator[list[Item]]:
    sentence: list[Item] = []
    for item in items:
        if sentence and starts_a_sentence(item):
            yield sentence
            sentence = []
        sentence.append(item)
    yield sentence


def _changed(item: Item, change: Callable[[sp.Basic], sp.Basic]) -> Item:
    """In the right side of each of its equations."""

    def changed(equation: Equation) -> Equation:
        return replace(equation, right=change(equation.right))

    if isinstance(item, tuple):
        return tuple(changed(part) if isinstance(part, Equation) else part for part in item)
    return type(item)(map(changed, item)) if isinstance(item, list) else item
