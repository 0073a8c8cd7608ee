"""The names gamma1, gamma2, ... of a document: each is defined before the sentence that first uses it.

A derivation as a LaTeX document or fragment: the order of its sections, and how their items are set.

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
from ..latex import letters, tex_text
from ..latex.tex_math import Printer
from ..latex.tex_width import width
from .displays import Displays, with_relation
from .outline import BLOCKS, PARAGRAPH, Equation, Frame, Heading, Item, Outline, Row
from .sections import limits, manifold, several_types
from .sections.expansion import expansion
from .sections.fixation import fixation
from .sections.model import model
from .sections.modes import fast_modes
from .sections.polymorphism import balance, stationarity
from .sections.reduction import reduction
from .sections.refined import refinement
from .sections.results import box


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


# The LaTeX of those symbols of ours that do not look like their names.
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

_OF_DIPLOIDS = {"dominance": "h", "selfing": r"\sigma", "cloning": r"\chi"}

# By the words that cite them.
_REFERENCES = {
    "Constable and McKane": (
        "Constable, G.~W.~A., and A.~J.~McKane (2014). Population genetics on islands connected by an arbitrary "
        "network: an analytic approach. arXiv:1402.2564."
    ),
    "Parsons and Rogers": (
        "Parsons, T.~L., and T.~Rogers (2017). Dimension reduction for stochastic dynamical systems forced onto a "
        "manifold by large drift: a constructive approach with examples from theoretical biology. "
        r"\emph{J.~Phys.~A} 50, 415601."
    ),
}

_FRAME = {
    Frame.OPEN: "\\par\\medskip\\noindent\\fbox{\\begin{minipage}{\\dimexpr\\linewidth-2\\fboxsep-2\\fboxrule\\relax}\n"
    r"\textbf{Results}, in the notation of the model below.\par\smallskip",
    Frame.CLOSE: "\\end{minipage}}\\par",
}

# The group keeps our settings out of a paper that inputs it.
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
_UNBROKEN = 22  # letters; a shorter formula within a sentence stays on one line
_CLOSING = r"\par\endgroup"


def printer_for(steps: Steps, names: Mapping[sp.Symbol | str, str] | None) -> Printer:
    """With the user's LaTeX for some symbols. A parameter that shares a name with one of ours keeps its own look."""
    notation = {name: code for name, code in _NOTATION.items() if name not in steps.model.parameters}
    types = steps.model.types
    variables = () if steps.model.setting else types.local_names or types.names
    counts = [name + prime for name in variables for prime in ("", "_prime")]
    notation |= _of_kinds(steps) | letters.told_apart([*steps.model.parameters, *variables])
    return Printer(names, notation, counts, tight=True, parameters=steps.model.parameters)


def _of_kinds(steps: Steps) -> dict[str, str]:
    """x with its kind and its deme, and the usual letters for diploids."""
    types = steps.model.types
    if not types.local_names:
        return {}
    places = product(range(1, len(types.names) + 1), map(tex_text.symbol, types.local_names))
    subscripts = (kind if len(types.names) == 1 else rf"{kind}\,{node}" for node, kind in places)
    notation = {
        x.name: f"x_{{{text}}}" for x, text in zip(steps.equation.of_types(len(types.names)), subscripts, strict=True)
    }
    network = steps.model.network
    for trait, letter in _OF_DIPLOIDS.items() if network and types.bounded else ():
        itself = {str(value) for value in getattr(network, trait)}
        is_taken = any(tex_text.symbol(name) == letter and {name} != itself for name in steps.model.parameters)
        notation[trait] = rf"\tilde{{{letter}}}" if is_taken else letter
    return notation


def items(outline: Outline, refined: bool) -> list[Item]:
    """The whole text. A display without equations is left out."""
    return list(with_names(outline, [item for item in _sections(outline, refined) if item]))


def _sections(outline: Outline, refined: bool) -> Iterator[Item]:
    """The results, and then their derivation in the order of the method."""
    steps, has_kinds = outline.steps, bool(outline.model.types.local_names)
    yield from box(outline)
    yield from model(outline)
    yield from several_types.expansion(outline) if has_kinds else expansion(outline)
    if outline.obstacle:
        return
    if has_kinds:
        yield from manifold.curve(outline)
        yield from manifold.projection(outline)
        yield from manifold.reduction(outline)
    else:
        yield from fast_modes(outline)
        yield from reduction(outline)
    if steps.slow.mutates:
        yield from stationarity(outline)
    else:
        yield from fixation(outline)
        yield from balance(outline)
        yield from limits.rare_allele(outline)
        yield from limits.rare_migration(outline)
    if refined and not steps.has_only_small_demes:
        yield from refinement(outline)
    if refined:
        yield from limits.small_demes(outline)


def document(steps: Steps, printer: Printer, fragment: bool, refined: bool) -> str:
    """A fragment has no preamble and no title, so that a paper can input it."""
    origin = f"% Written by Skerry {__version__}; `skerry derive MODEL --latex FILE` writes it again."
    least_order = 1 if steps.model.types.local_names else 2  # the sections show the coefficients up to there
    if steps.order < least_order:
        steps = Steps(steps.model, least_order)
    body = [*_OPENING, *_typeset(items(Outline(steps, printer), refined), printer), _CLOSING]
    if fragment:
        lines = [origin, *body]
    else:
        preamble = [r"\documentclass{article}", r"\usepackage{amsmath}"]
        lines = [origin, *preamble, r"\begin{document}", *_title(steps.model), *body]
        lines += [*_references(body), r"\end{document}"]
    return "\n".join(lines) + "\n"


def _title(described: Description) -> list[str]:
    return [
        r"\begin{center}",
        r"{\Large From transition rates to fixation}",
        "",
        r"\medskip",
        _subtitle(described),
        r"\end{center}",
    ]


def _references(body: list[str]) -> Iterator[str]:
    cited = [reference for words, reference in _REFERENCES.items() if any(words in line for line in body)]
    if cited:
        yield "\n\\section*{References}"
    for reference in cited:
        yield rf"\noindent\hangindent=1.5em {reference}\par"


def _subtitle(described: Description) -> str:
    """The name of the model, without the values that its title lists: the text gives those."""
    name = described.title.rpartition(", 1 deme" if described.D == 1 else f", {described.D} demes")[0]
    if described.setting is None:
        return "A model defined by its reactions" if described.scheme else "A model defined by its transition rates"
    cycle = "Wright--Fisher" if described.clock.is_discrete else "Moran"
    ploidy = "diploid" if described.types.ploidy == 2 else "haploid"
    is_ours = name in (*FAMILIES, "network")
    subject = f"The {name} model" if is_ours else f"The network of {tex_text.text(name)}"
    return f"{subject}, with {ploidy} {cycle} dynamics"


def _typeset(text: list[Item], printer: Printer) -> Iterator[str]:
    displays = Displays(printer)
    for item, following in zip(text, [*text[1:], Frame.CLOSE], strict=True):
        if isinstance(item, Heading):
            yield f"\n\\section{{{item.title}}}"
        elif isinstance(item, Frame):
            yield _FRAME[item]
        elif isinstance(item, list):
            renamed = type(item)(replace(each, remainder=printer.renamed(each.remainder)) for each in item)
            yield printer.clashes.resolved(displays(renamed, "." if starts_a_sentence(following) else ","))
        else:
            prose = "".join(_in_sentence(part, printer) for part in (item if isinstance(item, tuple) else [item]))
            yield _FORMULA_IN_PROSE.sub(lambda formula: printer.clashes.resolved(formula[0]), prose)


def _in_sentence(part: str | Equation, printer: Printer) -> str:
    if isinstance(part, str):
        return _FORMULA_IN_PROSE.sub(lambda formula: printer.renamed(formula[0]), part)
    value, relation = with_relation(part)
    code = f"{part.left} {relation} {printer.in_text(value)}" if part.left else printer.in_text(value)
    return f"${{{code}}}$" if width(code) < _UNBROKEN else f"${code}$"
