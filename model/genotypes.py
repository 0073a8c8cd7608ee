"""The genotypes that hold the initial copies of A, in demes of diploids.

With the inbreeding coefficient F, a deme at the frequency p has the fraction p**2 + F p (1 - p) of AA (Wright's
equilibrium). A selfing rate sigma gives F = sigma/(2 - sigma), and no selfing gives Hardy-Weinberg proportions.
"""

import numpy as np

from . import entries
from .description import Description
from .entries import Floats
from .errors import SkerryError
from .parts.network import TRAITS


def frequencies(model: Description, x0: Floats) -> Floats:
    """Return the fractions [deme, (AA, Aa)] in demes of infinite size, where A has the frequencies x0 [deme]."""
    AA = _homozygotes(model, x0)
    return np.column_stack([AA, 2 * (x0 - AA)])


def counts(model: Description, copies: Floats) -> Floats:
    """Return the numbers [deme, (AA, Aa)] that are nearest to those proportions, and hold these copies [deme] of A.

    They are whole where the copies are, so one copy is one heterozygote. In between they change linearly.
    """
    sizes = entries.floats(model.sizes)

    def nearest(whole_copies: Floats) -> Floats:
        fewest, most = np.maximum(whole_copies - sizes, 0), whole_copies // 2
        if (fewest == most).all():
            return most
        return np.clip(np.floor(sizes * _homozygotes(model, whole_copies / (2 * sizes)) + 0.5), fewest, most)

    below, above = np.floor(copies), np.ceil(copies)
    AA = nearest(below) + (copies - below) * (nearest(above) - nearest(below))
    return np.column_stack([AA, copies - 2 * AA])


def _homozygotes(model: Description, p: Floats) -> Floats:
    """Return the fraction of AA in each deme."""
    types = model.types
    selfing = types.of_nodes(types.traits[TRAITS.index("selfing")])
    if entries.symbols(selfing):
        raise SkerryError(
            "the genotypes of this initial state depend on the selfing rate; give that a value, or give "
            'n0={"AA": ..., "Aa": ...}'
        )
    sigma = entries.floats(selfing)[types.of_deme]
    return p**2 + sigma / (2 - sigma) * p * (1 - p)
