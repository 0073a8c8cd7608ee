"""mpmath and FLINT each have one precision for the whole process."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import flint
import mpmath
import pytest

import skerry as sk


@pytest.mark.slow
def test_threads_keep_their_own_digits_and_leave_the_users_precision():
    model = sk.one_deme(alpha=1, N=8, s=0.1)
    slope = sk.derive(sk.one_deme(alpha=1, N=8)).Q.diff("s")
    tasks = []
    for digits in (16, 90, 30, 60):
        tasks += [
            partial(sk.fixation_probability, 0.3, N=50, s=0.02, a1=1, a2=-1, b1=1, digits=digits),
            partial(sk.evaluator(slope, "mpmath", digits=digits), s=0.1, z0=0.3),
            lambda digits=digits: sk.exact(model, n0=[3], digits=digits).Q,
        ]
    alone = [task() for task in tasks]
    precisions, interval = (mpmath.mp.prec, flint.ctx.prec), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda task: task(), tasks * 5))
    finally:
        sys.setswitchinterval(interval)
    assert together == alone * 5
    assert (mpmath.mp.prec, flint.ctx.prec) == precisions
