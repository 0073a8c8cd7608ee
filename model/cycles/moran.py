"""The Moran model of Constable and McKane (2014): a birth, and then the death that it causes."""

import sympy as sp

from ..life_cycle import SAME, Cycle, Deme


def gain_and_loss(here: Deme, there: Deme) -> tuple[sp.Expr, sp.Expr]:
    """Return the probabilities that an offspring from `there` adds an A `here`, and that it removes one.

    The parent is drawn by fitness within its deme. The offspring replaces anyone but its parent.
    """
    total_fitness = there.fitness * there.A + there.B
    parent_is_A = there.fitness * there.A / total_fitness
    parent_is_B = there.B / total_fitness
    others = here.size - SAME
    return parent_is_A * here.B / others, parent_is_B * here.A / others


CYCLE = Cycle(
    chances=gain_and_loss,
    per="link",
    story=(
        "The parent is chosen among the local individuals in proportion to fitness, and the offspring replaces any "
        "individual but its parent."
    ),
)
