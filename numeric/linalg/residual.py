"""The residual b - A x for a sparse A, as if it were worked out in twice the precision of a double.

Near a solution the terms of each row cancel, and in plain doubles what is left is their rounding. Here nothing is
lost: each product is split into its double and its rounding error (Dekker 1971), and each row's products into
leading parts that add without error and small rests (Rump, Ogita and Oishi 2008). Only IEEE doubles are used, so
the result is the same on every processor.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ...model.entries import Floats

_BLOCK = 16_384  # entries at a time, so that the temporary arrays stay in the processor's cache


def residual(matrix: csr_array, x: Floats, b: Floats) -> Floats:
    """Return b - matrix @ x, for vectors x and b. Every row of the matrix must have a stored entry."""
    result = np.empty(len(b))
    first_rows = np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, _BLOCK))
    for top, bottom in pairwise(np.unique(np.r_[first_rows, len(b)])):
        row_starts = matrix.indptr[top : bottom + 1]
        stored = slice(row_starts[0], row_starts[-1])
        starts = row_starts[:-1] - row_starts[0]
        products, errors = _exact_products(matrix.data[stored], x[matrix.indices[stored]])
        # Adding and removing a number above the row's whole size rounds its products to one common last digit.
        ceiling = np.repeat(4 * np.add.reduceat(abs(products), starts), np.diff(row_starts))
        leading = (ceiling + products) - ceiling
        rests = (products - leading) + errors
        leading_sums = np.add.reduceat(leading, starts)
        rest_sums = np.add.reduceat(rests, starts)
        result[top:bottom] = (b[top:bottom] - leading_sums) - rest_sums
    return result


def exact_sums(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return a + b in doubles, and what that rounding lost (Knuth's two-sum)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _exact_products(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return a * b in doubles, and what that rounding lost."""
    product = a * b
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(x: Floats) -> tuple[Floats, Floats]:
    """Return two numbers of at most 26 bits each whose sum is x, so that products of halves are exact."""
    scaled = (2**27 + 1) * x
    high = scaled - (scaled - x)
    return high, x - high
