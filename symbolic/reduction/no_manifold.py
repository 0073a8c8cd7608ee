"""Why a model may have no curve of equilibria to be reduced to. The exact and the numerical search say the same."""

from ...model.errors import NoDiffusion

_STILL = "exact, simulate and check still work from a start in whole numbers (n0), and trajectory from an x0 by type"


def none(with_every_type: bool = False) -> NoDiffusion:
    """The exact search is only for curves `with_every_type`."""
    proviso = (
        " (a derivation needs one on which no type is absent from a deme, or else manifold)" if with_every_type else ""
    )
    return NoDiffusion(
        f"at s = 0 these reactions have no curve of equilibria from all B to all A{proviso}, so there is nothing to "
        "reduce them to. Write every difference that favours an allele, or lets both coexist, with the symbol s; "
        f"{_STILL}"
    )


def surface(dimensions: int | None = None) -> NoDiffusion:
    size = "" if dimensions is None else f" of {dimensions} dimensions"
    return NoDiffusion(
        f"at s = 0 the equilibria form a surface{size}, and the reduction is for a curve. Something beside the share "
        f"of A is free to wander, such as a third allele, an unlinked deme, or a size that nothing regulates; {_STILL}"
    )


def repels(z: float) -> NoDiffusion:
    return NoDiffusion(
        f"the curve of equilibria does not attract at z = {z:.3g}, so the population does not stay near it; {_STILL}"
    )


def ends(z: float) -> NoDiffusion:
    return NoDiffusion(
        f"the curve of equilibria cannot be followed past z = {z:.3g}: the population dies out there, or grows without "
        f"bound; {_STILL}"
    )


def not_the_manifold(fault: str) -> NoDiffusion:
    return NoDiffusion(f"the given manifold is wrong: {fault}. Correct it, or leave it out")


def no_population() -> NoDiffusion:
    return NoDiffusion(
        "at s = 0 the population dies out or grows without bound, from every size that was tried, so there is no "
        f"curve of equilibria. Check that births and deaths can balance, or give the manifold; {_STILL}"
    )


def restless() -> NoDiffusion:
    return NoDiffusion(
        f"at s = 0 the counts do not come to rest, as in a cycle, so no curve of equilibria attracts them; {_STILL}"
    )


def several(which: str) -> str:
    """A note."""
    return f"more than one curve of equilibria attracts, and this is {which}; give manifold to choose"
