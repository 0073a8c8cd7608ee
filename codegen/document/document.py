"""A derivation as a LaTeX document or fragment: the order of its sections, and how their items are typeset.

It needs only amsmath, and one run of pdflatex: no equation is referred to by its number.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product

import sympy as sp

from ...model import __version__
from ...model.builders.families import FAMILIES
from ...model.description import Description
from ...symbolic.algebra.decimals import in_scale
from ...symbolic.algebra.naming import Glossary
from ...symbolic.derivation import Steps
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation.closed_forms import Z0
from ..latex import clashes, escaping
from ..latex.printer import FormulaPrinter
from ..latex.widths import width
from .displays import Displays, with_relation
from .outline import BLOCKS, PARAGRAPH, Equation, Item, Outline, Row
from .sections import expansion, fixation, limits, model, polymorphism, reduction, refinement, results

# The LaTeX of those symbols of the method that do not look like their names.
_NOTATION = {
    "Abar": r"\bar{A}",
    "Abar_n": r"\bar{A}_{\mathrm{n}}",
    "Bbar": r"\bar{B}",
    "h_e": r"h_{\mathrm{e}}",
    "s_e": r"s_{\mathrm{e}}",
    "mu_up": r"\mu^+_{\mathrm{e}}",
    "mu_down": r"\mu^-_{\mathrm{e}}",
    "nubar": r"\bar\mu^+",
    "mubar": r"\bar\mu^-",
    "mutation_to_A": r"\mu^+",
    "mutation_to_B": r"\mu^-",
    "z_mut": r"z_{\mathrm{mut}}",
    "wbar": r"\bar{w}",
    "xhat": r"\hat{x}",
    **{f"Abar_{k}": rf"\bar{{A}}_{{{k}}}" for k in range(7)},
    **{f"xbar{k}": rf"\bar{{x}}_{{{k}}}" for k in range(1, 13)},
    **BLOCKS,
}

_DIPLOID_LETTERS = {"dominance": "h", "selfing": r"\sigma", "cloning": r"\chi"}

# The references, by the words that cite them.
_REFERENCES = {
    "Constable and McKane": (
        "Constable, G.~W.~A., and A.~J.~McKane (2014). Population genetics on islands connected by an arbitrary "
        r"network: an analytic approach. \emph{J.~Theor.~Biol.}, doi:10.1016/j.jtbi.2014.05.033; arXiv:1402.2564."
    ),
    "Parsons and Rogers": (
        "Parsons, T.~L., and T.~Rogers (2017). Dimension reduction for stochastic dynamical systems forced onto a "
        "manifold by large drift: a constructive approach with examples from theoretical biology. "
        r"\emph{J.~Phys.~A} 50, 415601."
    ),
}

_PREAMBLE = (r"\documentclass{article}", r"\usepackage{amsmath}", r"\begin{document}")
_TITLE = r"{\Large From transition rates to fixation}"

# The group keeps these settings out of a paper that inputs it.
_OPENING = (
    r"\begingroup",
    r"\allowdisplaybreaks",
    r"\emergencystretch=5em",
    r"\jot=5pt",
    r"\relpenalty=10000",
    r"\fboxsep=5pt",
    r"\abovedisplayshortskip=5pt plus 2pt",
)
_FORMULA_IN_PROSE = re.compile(r"(?<!\\)\$.*?\$")
_UNBROKEN_WIDTH = 22  # a narrower formula within a sentence stays on one line
_CLOSING = r"\par\endgroup"


def printer_for(steps: Steps, names: Mapping[sp.Symbol | str, str] | None) -> FormulaPrinter:
    """Return the printer of a document, with the user's LaTeX for some symbols.

    A parameter that has the name of one of the method's symbols prints as the user typed it.
    """
    notation = {name: code for name, code in _NOTATION.items() if name not in steps.model.parameters}
    types = steps.model.types
    variables = () if steps.model.setting else types.local_names or types.names
    counts = [name + prime for name in variables for prime in ("", "_prime")]
    notation |= _local_type_notation(steps) | clashes.disambiguated([*steps.model.parameters, *variables])
    return FormulaPrinter(names, notation, counts, tight=True, parameters=steps.model.parameters)


def _local_type_notation(steps: Steps) -> dict[str, str]:
    """Return the LaTeX of x with its local type and its deme, and the usual letters for the traits of diploids."""
    types = steps.model.types
    if not types.local_names:
        return {}
    pairs = product(range(1, len(types.names) + 1), map(escaping.symbol, types.local_names))
    subscripts = (name if len(types.names) == 1 else rf"{name}\,{node}" for node, name in pairs)
    notation = {
        x.name: f"x_{{{text}}}" for x, text in zip(steps.equation.of_types(len(types.names)), subscripts, strict=True)
    }
    network = steps.model.network
    for trait, letter in _DIPLOID_LETTERS.items() if network and types.bounded else ():
        itself = {str(value) for value in getattr(network, trait)}
        is_taken = any(escaping.symbol(name) == letter and {name} != itself for name in steps.model.parameters)
        notation[trait] = rf"\tilde{{{letter}}}" if is_taken else letter
    return notation


def items(outline: Outline, refined: bool) -> list[Item]:
    """Return all the items of a document, without any display that has no equations."""
    return list(_with_abbreviations(outline, [item for item in _sections(outline, refined) if item]))


def _sections(outline: Outline, refined: bool) -> Iterator[Item]:
    """Yield the results, and then their derivation in the order of the method."""
    yield from results.box(outline)
    yield from model.model(outline)
    yield from expansion.expansion(outline)
    if outline.obstacle:
        return
    yield from reduction.reduction(outline)
    if outline.steps.slow.mutates:
        yield from polymorphism.stationarity(outline)
    else:
        yield from fixation.fixation(outline)
        yield from polymorphism.balance(outline)
        yield from limits.rare_allele(outline)
        yield from limits.low_migration(outline)
    if refined and not outline.steps.has_only_small_demes:
        yield from refinement.refinement(outline)
    if refined:
        yield from limits.small_demes(outline)


def document(steps: Steps, printer: FormulaPrinter, fragment: bool, refined: bool) -> str:
    """Return the source of a document. A fragment has no preamble and no title, so that a paper can input it."""
    origin = f"% Written by Skerry {__version__}; `skerry derive MODEL --latex FILE` writes it again."
    least_order = 1 if steps.model.types.local_names else 2  # the sections show the coefficients up to there
    if steps.order < least_order:
        steps = Steps(steps.model, least_order)
    body = [*_OPENING, *_typeset(items(Outline(steps, printer), refined), printer), _CLOSING]
    if not fragment:
        title = [r"\begin{center}", _TITLE, "", r"\medskip", _subtitle(steps.model), r"\end{center}"]
        body = [*_PREAMBLE, *title, *body, *_references(body), r"\end{document}"]
    return "\n".join([origin, *body]) + "\n"


def _references(body: list[str]) -> Iterator[str]:
    cited = [reference for words, reference in _REFERENCES.items() if any(words in line for line in body)]
    if cited:
        yield "\n\\section*{References}"
    for reference in cited:
        yield rf"\noindent\hangindent=1.5em {reference}\par"


def _subtitle(description: Description) -> str:
    """Return the name of the model, without the values that its title lists: the text gives those."""
    name = description.title.rpartition(", 1 deme" if description.D == 1 else f", {description.D} demes")[0]
    if description.setting is None:
        return "A model defined by its reactions" if description.scheme else "A model defined by its transition rates"
    cycle = description.setting.cycle_name.title().replace("-", "--")
    ploidy = "diploid" if description.types.ploidy == 2 else "haploid"
    is_built_in = name in (*FAMILIES, "network")
    subject = f"The {name} model" if is_built_in else f"The network of {escaping.text(name)}"
    return f"{subject}, with {ploidy} {cycle} dynamics"


def _typeset(text: list[Item], printer: FormulaPrinter) -> Iterator[str]:
    displays = Displays(printer)
    for item, following in zip(text, [*text[1:], PARAGRAPH], strict=True):
        if isinstance(item, list):
            renamed = type(item)(replace(each, remainder=printer.renamed(each.remainder)) for each in item)
            yield printer.clashes.resolved(displays(renamed, "." if _starts_a_sentence(following) else ","))
        else:
            prose = "".join(_in_sentence(part, printer) for part in (item if isinstance(item, tuple) else [item]))
            yield _FORMULA_IN_PROSE.sub(lambda formula: printer.clashes.resolved(formula[0]), prose)


def _in_sentence(part: str | Equation, printer: FormulaPrinter) -> str:
    if isinstance(part, str):
        return _FORMULA_IN_PROSE.sub(lambda formula: printer.renamed(formula[0]), part)
    value, relation = with_relation(part)
    code = f"{part.left} {relation} {printer.inline(value)}" if part.left else printer.inline(value)
    return f"${{{code}}}$" if width(code) < _UNBROKEN_WIDTH else f"${code}$"


# Names for recurring sums


def _with_abbreviations(outline: Outline, items: list[Item]) -> Iterator[Item]:
    """Yield the items with names gamma1, gamma2, ... for recurring sums, each defined before its first sentence."""
    items = [_map_right_sides(item, in_scale) for item in items]
    text = [equation.right for item in items for equation in equations_of(item)]
    parameters = {*outline.defined, *outline.constant_sizes} | {
        symbol for expr in text for symbol in expr.free_symbols if str(symbol) in outline.model.parameters
    }
    glossary = Glossary(text, outline.names(), parameters, outline.stages, (Z, Z0, outline.symbol("y")))
    for sentence in _sentences(items):
        known = len(glossary.definitions)
        shortened = [_map_right_sides(item, glossary) for item in sentence]
        new = list(glossary.definitions.items())[known:]
        if new:
            yield "Let" if known else "For brevity, let"
            yield Row(outline.definition(name, value) for name, value in new)
        yield from shortened


def equations_of(item: Item) -> list[Equation]:
    """Return the equations in an item, whether they are displayed or stand in a sentence."""
    return [part for part in item if isinstance(part, Equation)] if isinstance(item, list | tuple) else []


def _starts_a_sentence(item: Item) -> bool:
    """Return whether an item starts with a capital, or with markup such as a heading."""
    first = item[0] if isinstance(item, tuple) else item
    return isinstance(first, str) and (first[0].isupper() or first.lstrip().startswith("\\"))


def _sentences(items: Iterable[Item]) -> Iterator[list[Item]]:
    sentence: list[Item] = []
    for item in items:
        if sentence and _starts_a_sentence(item):
            yield sentence
            sentence = []
        sentence.append(item)
    yield sentence


def _map_right_sides(item: Item, change: Callable[[sp.Basic], sp.Basic]) -> Item:
    """Return the item with a function applied to the right side of each of its equations."""

    def changed(equation: Equation) -> Equation:
        return replace(equation, right=change(equation.right))

    if isinstance(item, tuple):
        return tuple(changed(part) if isinstance(part, Equation) else part for part in item)
    return type(item)(map(changed, item)) if isinstance(item, list) else item
