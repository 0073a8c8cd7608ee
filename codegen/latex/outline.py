"""A derivation as sections of prose and equations, for LaTeX, Jupyter and the terminal to set.

Every result stays an expression until it is printed, also within a sentence, so that the tests can evaluate it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import sympy as sp

from ...model import entries
from ...model.errors import SkerryError
from ...model.rules import SIZE, STRENGTH
from ...symbolic import closed_forms, expansion, index_form, symmetry
from ...symbolic.derivation import Steps
from ...symbolic.expansion import Z
from . import tex_text
from .tex_math import Printer

MAX_SHOWN = 6  # demes or classes whose entries are written out one by one


@dataclass(frozen=True)
class Equation:
    """`left` and `condition` are LaTeX. Within a sentence, `left` may be empty."""

    label: str
    left: str
    right: sp.Basic
    condition: str = ""


@dataclass(frozen=True)
class Heading:
    title: str


Sentence = tuple[str | Equation, ...]  # LaTeX, with formulas in the line
Item = Heading | str | Sentence | list[Equation]  # a string is LaTeX, and a list a display


def _as_sentence(note: str) -> str:
    return tex_text.text(note[0].upper() + note[1:]).replace("1/N**2", "$1/N^2$").replace("s/N", "$s/N$") + "."


class Outline:
    """The stages of one derivation. Recurring parts get names as they come, after those of `definitions`."""

    def __init__(self, derivation: Steps, printer: Printer) -> None:
        self.d, self.printer, self.network = (
            derivation,
            printer,
            derivation.model.setting.network if derivation.model.setting else None,
        )
        self.small = len(derivation.system) <= MAX_SHOWN
        self.tex = printer.inline
        try:
            self.short = derivation.slow.abbreviated.names.copy()
        except SkerryError:
            self.short = None  # type: ignore[assignment]
        self._defined = len(self.short.definitions) if self.short else 0

    def own(self, name: str) -> sp.Symbol:
        """A symbol of the paper's, primed if the model has a parameter of that name."""
        return sp.Symbol(name + "_prime" * (name in self.d.model.parameters))

    def equations(self, found: list[Equation]) -> Iterator[Item]:
        """The equations in short form, and the definitions that are new with them."""
        if not self.short:
            yield found
            return
        rights = self.short(equation.right for equation in found)
        yield [Equation(e.label, e.left, right, e.condition) for e, right in zip(found, rights, strict=True)]
        new = list(self.short.definitions.items())[self._defined :]
        self._defined += len(new)
        if new:
            yield "where"
            yield self.definitions(new)

    def definitions(self, pairs: Any) -> list[Equation]:
        return [Equation(name.name, self.tex(name), value) for name, value in pairs]

    def model(self) -> Iterator[Item]:
        yield Heading("Model")
        model, network, system = self.d.model, self.network, self.d.system
        if network is None:
            yield (
                r"Deme $i$ holds $n_i = \beta_i N x_i$ individuals of allele $A$, with "
                rf"$\beta = {self.tex(sp.Tuple(*system.beta))}$. The jumps have the rates"
            )
            yield [Equation(f"rate-{k}", f"T({jump})", rate) for k, (jump, rate) in enumerate(self._rates(), 1)]
            return
        yield (
            rf"There are ${self.tex(model.D)}$ demes. Deme $i$ holds $\beta_i N$ haploid individuals, $n_i$ of "
            r"them of allele $A$, whose fitness there is $1 + s\alpha_i$. A birth is in deme $j$ with chance $f_j$, "
            r"and its offspring settles in deme $i$ with chance $m_{ij}$; $G_{ij} = m_{ij} f_j$."
        ).replace(r"There are $1$ demes", "There is one deme")
        if not self.small:
            yield "The network is too large to list here."
            return
        spans = index_form.ranges(system.counts)
        for a, name in enumerate(network.names):
            first, last = map(self.tex, spans[a])
            if name != str(a + 1) or first != last:
                yield (
                    f"Deme ${first}$ is" if first == last else f"Demes ${first}$ to ${last}$ are of the kind"
                ) + f" ``{tex_text.text(name)}''."
        births = network.births(entries.exact) / network.types.demes(entries.exact)
        vectors = {("beta", r"\beta"): network.beta, ("alpha", r"\alpha"): network.alpha, ("f", "f"): births}
        vectors |= zip((("to-A", r"\mu^{+}"), ("to-B", r"\mu^{-}")), network.mutation or (), strict=False)
        found = [
            self.per_class(*key, a, entries.exact(x)[a]) for key, x in vectors.items() for a in range(len(network))
        ]
        yield "The sizes, the selection, the birth shares and the chances $m_{ij}$ that are not zero are"
        for i, j, share in zip(network.to, network.source, entries.exact(network.shares), strict=True):
            each = share if i == j else share / system.counts[i]
            found.append(self.pair("m", i, j, each, i == j))
        for a, share in enumerate(entries.exact(network.within) if network.within is not None else ()):
            if share != 0:
                found.append(self.pair("m", a, a, share / (2 * len(network.torus) or system.counts[a] - 1), False))
        yield [equation for equation in found if equation.left != self.tex(equation.right)]
        if network.mutation:
            yield r"Each $B$ mutates to $A$ at the rate $\mu^+_i$ per generation, and each $A$ to $B$ at $\mu^-_i$."

    def _rates(self) -> Iterator[tuple[str, sp.Expr]]:
        """Each jump of each copy of a rule as LaTeX, and its rate in the counts."""
        model = self.d.model
        for copy in model.copies():
            names = [model.types.names[k] for k in copy.types]
            counts = {slot.count: sp.Symbol(name) for slot, name in zip(copy.rule.slots, names, strict=True)}
            for jump, rate, _ in copy.rule.transitions:
                steps = (f"{tex_text.symbol(name)} {step:+}" for name, step in zip(names, jump, strict=True) if step)
                yield ", ".join(steps), copy.weight * rate.xreplace({**counts, SIZE: model.N, STRENGTH: model.s})

    def _index(self, a: int, letter: str) -> tuple[str, str]:
        """The index of a deme of class a, and the range that it runs over."""
        first, last = map(self.tex, index_form.ranges(self.d.system.counts)[a])
        return (
            (first, "")
            if first == last
            else (letter, "" if len(self.d.system) == 1 else rf"{first} \le {letter} \le {last}")
        )

    def per_class(self, label: str, name: str, a: int, value: sp.Expr, times: int = 1) -> Equation:
        index, condition = self._index(a, "i")
        return Equation(f"{label}-{a + 1}", f"{name}_{{{index * times}}}", value, condition)

    def pair(self, name: str, a: int, b: int, value: sp.Expr, diagonal: bool) -> Equation:
        if diagonal:
            return self.per_class(f"{name}-own", name, a, value, 2)
        (i, rows), (j, columns) = self._index(a, "i"), self._index(b, "j")
        apart = r"\text{neighbours } i, j" if self.network and self.network.torus else r"i \ne j"
        return Equation(
            f"{name}-{a + 1}-{b + 1}",
            f"{name}_{{{i}{j}}}",
            value,
            r",\ ".join(filter(None, [rows, columns, apart * bool(a == b)])),
        )

    def expansion(self) -> Iterator[Item]:
        d = self.d
        if self.network:
            yield Heading("Transition rates")
            assert d.model.setting
            gain, loss = index_form.general_rates(d.model.setting.cycle)
            yield tex_text.text(d.model.setting.cycle.story) + " Deme $i$ gains and loses an $A$ at the rates"
            yield [Equation("gain", "T(n_i + 1 \\mid n_i)", gain), Equation("loss", "T(n_i - 1 \\mid n_i)", loss)]
        yield Heading("Kramers--Moyal expansion")
        yield r"With $x_i = n_i/(\beta_i N)$, the master equation to second order in $1/N$ is the"
        yield "Fokker--Planck equation"
        yield [Equation("Fokker-Planck", r"\frac{\partial p}{\partial t}", index_form.fokker_planck())]
        if self.network and not self.network.types.frequency_dependent:
            yield f"On any network $B$ is diagonal, and up to $s^{{{d.order}}}$ in the drift"
            yield [
                Equation("general-A", "A_i", d.equation.index_drift),
                Equation("general-B", "B_{ii}", d.equation.index_diffusion),
            ]
        if not self.small:
            return
        yield "For this model" + ", where indices wrap round" * bool(self.network and self.network.torus)
        if self.network:
            rows = [d.equation.by_class.coefficients(rank, k) for rank, k in ((1, d.order), (2, 0))]
            found = [
                self.per_class(name, name, a, x, rank)
                for rank, name in enumerate("AB", 1)
                for a, x in enumerate(rows[rank - 1])
            ]
            if len(self.network.torus) == 2:
                found = [
                    Equation(e.label, f"{e.left[0]}_{{ij}}" if e.left[0] == "A" else "B_{ij,ij}", e.right)
                    for e in found
                ]
        else:
            found = [self.per_class("A", "A", a, x) for a, x in enumerate(d.equation.drift)]
            found += [
                self.pair("B", a, b, x, a == b)
                for (a, b), x in expansion.coefficients(d.system, d.equation.x, 2, 0).items()
                if a <= b
            ]
        yield found
        for note in d.equation.notes:
            yield _as_sentence(note)

    def modes(self) -> Iterator[Item]:
        d, modes = self.d, self.d.modes
        yield Heading("Fast modes")
        yield "At $s = 0$ the drift is $Hx$." + " The entries of $H$ that are not zero are" * (
            self.small and d.model.D != 1
        )
        if self.small and d.model.D != 1:
            classes, sides = modes.classes, len(modes.sides)
            found = [self.pair("H", a, a, classes.diagonal(a), True) for a in range(len(d.system))]
            for a, b in product(range(len(d.system)), repeat=2):
                found.append(
                    self.pair("H", a, b, modes.torus.within / (2 * sides) if sides else classes.between(a, b), False)
                )
            yield [equation for equation in found if equation.right != 0]
        with suppress(SkerryError):
            yield from self.spectrum()
        for note in modes.notes:
            yield _as_sentence(note)

    def spectrum(self) -> Iterator[Item]:
        modes, found = self.d.modes, []
        values = {0: 1, modes.torus.eigenvalue(modes.waves): 1} if modes.sides else modes.eigenvalues
        for k, (value, count) in enumerate(values.items(), 1):
            if not (sp.S(value).is_Symbol and value.name.startswith("root")):
                found.append(
                    Equation(
                        f"lambda-{k}",
                        rf"\lambda^{{({k})}}",
                        sp.S(value),
                        "" if count == 1 else rf"\text{{multiplicity }} {self.tex(count)}",
                    )
                )
        yield "Its eigenvalues are"
        yield found
        if not modes.spectrum.closed:
            yield "and the roots of the remaining factors of its characteristic polynomial,"
            yield [Equation("characteristic", r"\det(\lambda - H)", modes.polynomial)]
        if modes.sides:
            yield "The eigenvectors are the Fourier modes."
        elif len(self.d.system) == 2:
            yield r"The left and right eigenvectors of $\lambda^{(2)}$, with $u^{(a)} \cdot v^{(b)} = \delta_{ab}$, are"
            sides = (("u", modes.spectrum.modes[1].left), ("v", modes.spectrum.modes[1].right))
            yield [
                self.per_class(f"{name}2", f"{name}^{{(2)}}", a, x)
                for name, vector in sides
                for a, x in enumerate(vector)
            ]
        if not modes.sides and any(count != 1 for count in modes.classes.counts):
            i, j, first, other = sp.symbols("i j p l")
            contrast = sp.KroneckerDelta(i, j) - sp.Sum(sp.KroneckerDelta(other, i), (other, first, j - 1)) / (
                j - first
            )
            yield "A kind whose demes start at $p$ has a mode for each later deme $j$ of it, with"
            yield [
                Equation("contrast-left", "u^{(j)}_i", contrast),
                Equation("contrast-right", "v^{(j)}_i", symmetry.contrast_scale(j, first) * sp.Symbol("u_contrast")),
            ]

    def reduction(self) -> Iterator[Item]:
        d, (a1, a2, a3, b1) = self.d, map(self.own, ("a1", "a2", "a3", "b1"))
        yield Heading("Reduced diffusion")
        yield r"The slow coordinate is $z = \sum_i u_i x_i$, where $u$ is the left null vector of $H$."
        yield "On the slow subspace its drift and noise are"
        drift = Z * (1 - Z) * closed_forms.selection(Z, sp.Symbol("s"), a1, a2, a3)
        yield [Equation("drift", r"\bar{A}(z)", drift), Equation("noise", r"\bar{B}(z)", 2 * b1 * Z * (1 - Z))]
        timescale = Equation("r_N-definition", "r_N", index_form.timescale(b1))
        yield ("to second order in $s$. With ", timescale, ", the coefficients are")
        yield [
            Equation(name, self.tex(self.own(name)), value) for name, value in d.slow.abbreviated.coefficients.items()
        ]
        if d.slow.abbreviated.names.definitions:
            yield "where"
            yield self.definitions(d.slow.abbreviated.names.definitions.items())
        if d.slow.has_Ne:
            yield "Per generation, $z$ drifts as in one Moran deme of the size"
            yield from self.equations([Equation("Ne", r"N_{\mathrm{e}}", d.slow.effective_size(b1))])
        if d.slow.slow_drift != 0:
            yield ("Mutation adds" if d.slow.mutates else "The terms of order $1/N$ add") + " to the drift"
            yield from self.equations([Equation("slow-drift", r"\bar{A}_0(z)", d.slow.slow_drift)])
        if d.order > 2:
            yield r"The higher orders $s^k z(1 - z) p_k(z)$ of the drift have"
            yield from self.equations(
                [Equation(f"p{k}", f"p_{{{k}}}(z)", d.slow.selection_at(k)) for k in range(3, d.order + 1)]
            )
        if self.small:
            orders = range(1, (d.order if d.order > 2 else min(d.order, 1)) + 1)
            yield r"The weights, and the slow subspace $x_i = z + \sum_k s^k h^{(k)}_i(z)$, are"
            found = [self.per_class("u", "u", a, x) for a, x in enumerate(d.slow.weights)]
            found += [
                self.per_class(f"h{k}", f"h^{{({k})}}", a, x) for k in orders for a, x in enumerate(d.slow.shape(k))
            ]
            yield from self.equations([equation for equation in found if equation.left != self.tex(equation.right)])
