"""The refusals of a model that has no slow manifold to be reduced to. The exact and the numerical search share them."""

from ...model.errors import NoDiffusion

_WHAT_STILL_WORKS = "exact, simulate and check still work from initial counts (n0), and trajectory from an x0 by type"


def none(with_every_type: bool = False) -> NoDiffusion:
    """Return the refusal where none exists. The exact search is only for manifolds `with_every_type` present."""
    proviso = (
        " (a derivation needs one on which no type is absent from a deme, or else manifold)" if with_every_type else ""
    )
    return NoDiffusion(
        f"at s = 0 these reactions have no slow manifold from all B to all A{proviso}, so there is nothing to "
        "reduce them to. Write every difference that favours an allele, or lets both coexist, with the symbol s; "
        f"{_WHAT_STILL_WORKS}"
    )


def surface(dimensions: int | None = None) -> NoDiffusion:
    size = "" if dimensions is None else f" of {dimensions} dimensions"
    return NoDiffusion(
        f"at s = 0 the equilibria form a surface{size}, and the reduction is for one dimension. Something beside "
        "the frequency of A is free to wander, such as a third allele, an unlinked deme, or a size that nothing "
        f"regulates; {_WHAT_STILL_WORKS}"
    )


def repels(z: float) -> NoDiffusion:
    return NoDiffusion(
        f"the slow manifold does not attract at z = {z:.3g}, so the population does not stay near it; "
        f"{_WHAT_STILL_WORKS}"
    )


def ends(z: float) -> NoDiffusion:
    return NoDiffusion(
        f"the slow manifold cannot be followed past z = {z:.3g}: the population dies out there, or grows without "
        f"bound; {_WHAT_STILL_WORKS}"
    )


def not_the_manifold(fault: str) -> NoDiffusion:
    return NoDiffusion(f"the given manifold is wrong: {fault}. Correct it, or leave it out")


def no_population() -> NoDiffusion:
    return NoDiffusion(
        "at s = 0 the population dies out or grows without bound, from every size that was tried, so there is no "
        f"slow manifold. Check that births and deaths can balance, or give the manifold; {_WHAT_STILL_WORKS}"
    )


def restless() -> NoDiffusion:
    return NoDiffusion(
        f"at s = 0 the counts do not come to rest, as in a cycle, so no slow manifold attracts them; "
        f"{_WHAT_STILL_WORKS}"
    )


def several(which: str) -> str:
    """Return the note that says which of several slow manifolds was chosen."""
    return f"more than one slow manifold attracts, and this is {which}; give manifold to choose"
