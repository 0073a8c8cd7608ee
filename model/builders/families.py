"""Named families of networks. A parameter that is left out stays a symbol. Each also takes `cycle` and `ploidy`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from .. import entries
from ..errors import SkerryError
from ..expressions import expression, shown
from ..parts.network import Network
from ..parts.types import MAX_DEMES
from .assembly import assemble
from .model import Model, model_of
from .network_definition import NetworkDefinition, Origin

MAX_GENERIC = 30

_STEPPING: dict[str, Any] = {"migration": [["theta"]], "within": ["1 - theta"], "alpha": "alpha"}
_TWO_CLASSES: dict[str, Any] = {
    "migration": [["omega1", "1 - omega2"], ["1 - omega1", "omega2"]],
    "beta": ["beta1", "beta2"],
    "alpha": ["alpha1", "alpha2"],
}


def one_deme(**parameters: object) -> Model:
    """Return one well-mixed deme. Parameters: alpha, N, s."""
    return _family("one-deme", parameters, migration=[[1]], alpha="alpha")


def two_deme(**parameters: object) -> Model:
    """Return two equal demes, where an offspring stays with probability theta.

    Parameters: theta, alpha1, alpha2, N, s.
    """
    migration = [["theta", "1 - theta"], ["1 - theta", "theta"]]
    return _family("two-deme", parameters, migration=migration, alpha=["alpha1", "alpha2"])


def hub(**parameters: object) -> Model:
    """Return a centre (subscript 1) and D - 1 satellites (subscript 2) that exchange migrants only with it.

    Parameters: D, beta1, beta2, omega1, omega2 (the probabilities of staying), alpha1, alpha2, N, s.
    """
    return _family("hub", parameters, names=["centre", "satellite"], counts=[1, "D - 1"], **_TWO_CLASSES)


def bipartite(**parameters: object) -> Model:
    """Return two classes of D1 and D2 demes, where migrants spread evenly over the other class.

    Parameters: D1, D2, beta1, beta2, omega1, omega2 (the probabilities of staying), alpha1, alpha2, N, s.
    """
    return _family("bipartite", parameters, names=["left", "right"], counts=["D1", "D2"], **_TWO_CLASSES)


def island(**parameters: object) -> Model:
    """Return D equal demes, where migrants spread evenly over the others. Parameters: D, theta, alpha, N, s."""
    return _family("island", parameters, names=["island"], counts=["D"], **_STEPPING)


def ring(**parameters: object) -> Model:
    """Return D equal demes in a circle, where migrants go to either neighbour. Parameters: D, theta, alpha, N, s."""
    return _family("ring", parameters, (sp.Symbol("D"),), names=["ring"], counts=["D"], **_STEPPING)


def lattice(**parameters: object) -> Model:
    """Return equal demes on a torus, numbered row by row, where migrants go to the four neighbours.

    Parameters: rows, columns, theta, alpha, N, s.
    """
    sides = sp.symbols("rows columns")
    return _family("lattice", parameters, sides, names=["lattice"], counts=["rows * columns"], **_STEPPING)


def line(**parameters: object) -> Model:
    """Return D equal demes in a row. Each keeps a fraction theta, so an end deme sends all the rest to its neighbour.

    Parameters: D (a number), theta, alpha, N, s.
    """
    return _sized("line", _line, parameters)


def generic(**parameters: object) -> Model:
    """Return the general network of D demes. Parameters: D (a number), G11, G12, ..., beta1, ..., alpha1, ..., N, s.

    G_ij is the probability that a birth is in j and its offspring settles in i. From D = 10 it is named G1_2.
    """
    return _sized("generic", _generic, parameters)


FAMILIES: dict[str, Callable[..., Model]] = {
    family.__name__.replace("_", "-"): family
    for family in (one_deme, two_deme, hub, island, ring, line, lattice, bipartite, generic)
}


def _family(
    title: str, parameters: Mapping[str, object], torus: tuple[sp.Expr, ...] = (), *, migration: object, **parts: Any
) -> Model:
    network, _ = assemble(*entries.square_matrix(migration, "migration"), **parts)
    definition = NetworkDefinition(replace(network, torus=torus), {}, Origin(title, family=True))
    return model_of(definition.subs(parameters))


def _sized(title: str, build: Callable[[sp.Expr], Network], parameters: Mapping[str, object]) -> Model:
    if "D" not in parameters:
        raise SkerryError(f"{title} needs a number of demes; add D=3, say")
    definition = NetworkDefinition(build, {"D": expression(parameters["D"], "D")}, Origin(title, family=True))
    return model_of(definition.subs(parameters))


def _demes(D: sp.Expr, title: str, least: int, most: int) -> int:
    if not (D.is_Integer and least <= D <= most):
        raise SkerryError(f"D is {shown(D)}; {title} needs a whole number from {least} to {most:,}")
    return int(D)


def _line(count: sp.Expr) -> Network:
    D = _demes(count, "line", 2, MAX_DEMES)
    theta = sp.Symbol("theta")
    demes = np.arange(D)
    # The links that stay at home, those to the right, and those to the left.
    to = np.r_[demes, demes[1:], demes[:-1]]
    source = np.r_[demes, demes[:-1], demes[1:]]
    fractions = np.full(len(to), (1 - theta) / 2, object)
    fractions[(source == 0) | (source == D - 1)] = 1 - theta
    fractions[to == source] = theta
    return Network(
        names=tuple(map(str, demes + 1)),
        to=to,
        source=source,
        fractions=fractions,
        beta=entries.vector(1, D, "beta"),
        alpha=entries.vector("alpha", D, "alpha"),
    )


def _generic(count: sp.Expr) -> Network:
    D = _demes(count, "generic", 1, MAX_GENERIC)
    to, source = np.divmod(np.arange(D * D), D)
    gap = "_" if D > 9 else ""
    G = entries.objects(sp.Symbol(f"G{i + 1}{gap}{j + 1}") for i, j in zip(to, source, strict=True))
    birth = entries.totals(source, G, D)
    return Network(
        names=tuple(str(k + 1) for k in range(D)),
        to=to,
        source=source,
        fractions=G / birth[source],
        beta=entries.objects(sp.symbols(f"beta1:{D + 1}")),
        alpha=entries.objects(sp.symbols(f"alpha1:{D + 1}")),
        birth=birth,
    )
