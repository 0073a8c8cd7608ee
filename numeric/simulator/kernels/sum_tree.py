"""A binary tree of sums of rates, from which the direct method picks an event in logarithmic time.

For n leaves it is an array of 2n. Leaf k stands at n + k, node m is the sum of nodes 2m and 2m + 1, and node 1 is
the total. Sums are formed afresh, never adjusted, so that a rate of 1e-15 is not lost in the rounding of others.
"""

import numpy as np

from ....codegen.jit.compilation import inline
from ....model.entries import Floats


@inline
def set_leaf(tree: Floats, leaf: int, rate: float) -> None:
    """Set the rate of a leaf, which leaves the sums above it out of date."""
    tree[np.uint64(len(tree) // 2 + leaf)] = rate


@inline
def update_above(tree: Floats, leaf: int) -> None:
    one = np.uint64(1)
    node = np.uint64(len(tree) // 2 + leaf)
    while node > one:
        tree[node >> one] = tree[node] + tree[node ^ one]
        node >>= one


@inline
def update_above_range(tree: Floats, first: int, end: int) -> None:
    """Update the sums above the leaves from `first` up to `end`, in one pass over each level."""
    low, high = len(tree) // 2 + first, len(tree) // 2 + end - 1
    while high > 1:
        low, high = max(low // 2, 1), high // 2
        for node in range(high, low - 1, -1):
            tree[np.uint64(node)] = tree[np.uint64(2 * node)] + tree[np.uint64(2 * node + 1)]


@inline
def update_all(tree: Floats) -> None:
    for node in range(len(tree) // 2 - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inline
def pick_leaf(tree: Floats, uniform: float) -> int:
    """Return a leaf drawn in proportion to its rate. Rounding never leads to one whose rate is zero."""
    leaves = len(tree) // 2
    remainder, node = uniform * tree[1], 1
    while node < leaves:
        node *= 2
        if remainder >= tree[node] and tree[node + 1] > 0:
            remainder -= tree[node]
            node += 1
    return node - leaves
