"""The limits of the simulators: loops that draw a kernel's random numbers in vectors, and do nothing else."""

from harness import fastest  # isort: skip

import numpy as np
from numba import njit

from skerry.codegen.jit.lanes import WIDTH, adjoining, load, store
from skerry.numeric.simulator import streams

ROWS, ROUNDS = 64, 2**14


@njit
def _draw(random, draws, with_logarithms):
    for _ in range(ROUNDS):
        generator = streams.load_state(random)
        for row in range(ROWS):
            bits, generator = streams.advance(generator)
            store(draws, row, streams.one_to_two(bits))
        streams.store_state(random, generator)
        if with_logarithms:
            for row in range(0, ROWS, 2):
                store(draws, row, streams.waiting_time(2.0 - load(draws, row + 1), load(draws, row)))


def pairs(with_logarithms=False):
    """Return the millions of pairs of uniform numbers a second. The direct method needs the logarithm of one too."""
    random, draws = adjoining(4, ROWS)
    random = random.view(np.uint64)
    random[:] = np.random.default_rng(1).integers(1, 2**63, random.shape, np.uint64)
    return ROUNDS * ROWS // 2 * WIDTH / fastest(lambda: _draw(random, draws, with_logarithms)) / 1e6
