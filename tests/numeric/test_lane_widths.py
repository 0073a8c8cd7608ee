"""Processors differ in the width of their vectors. A cluster may have both widths, and each must give the same runs."""

import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import config

import skerry as sk
from skerry.codegen.jit import processor
from skerry.codegen.quadrature import vectorised
from skerry.numeric.simulator import runner
from skerry.numeric.simulator.kernels.gillespie_simd import GillespieSimd
from skerry.numeric.simulator.kernels.moran_alias import MoranAlias
from skerry.numeric.simulator.kernels.moran_simd import MoranSimd
from skerry.numeric.simulator.kernels.wright_fisher import WrightFisher

# It shares this process's cache folders, as the workers of a cluster may.
WORKER_OF_THE_OTHER_WIDTH = """
import pickle, sys
from skerry.codegen.jit import processor
processor.WIDTH = {16: 32, 32: 16}[processor.WIDTH]
from skerry.codegen.jit import lanes
results = [function(*arguments) for function, *arguments in pickle.load(sys.stdin.buffer)]
pickle.dump((lanes.FLOATS.vector.count, results), sys.stdout.buffer)
"""
ODD = 101  # runs or points: they fill no whole number of vectors


def simulations():
    """Return a task for each kernel that works in vectors. In the hub most births matter, so they are thinned."""
    two_demes = sk.Model([[0.9, 0.3], [0.1, 0.7]], beta=[1, 2], alpha=[1, -0.4], N=20, s=0.05)
    hub = sk.hub(D=10, beta1=3, beta2=1, omega1=0.4, omega2=0.5, alpha1=1, alpha2=-1, N=3, s=0.02)
    race = sk.load(Path(__file__).parents[2] / "examples/race.toml", r1=1, r2=3, N=20, s=0.02)
    cases = [
        (MoranSimd, two_demes, [8, 16]),
        (WrightFisher, two_demes.subs(cycle="wright-fisher"), [8, 16]),
        (MoranAlias, hub, [4] + [1] * 9),
        (GillespieSimd, race, [8, 12]),
    ]
    jobs = [runner.job(model, np.array(n0), 1, math.inf, np.zeros(0), kernel) for kernel, model, n0 in cases]
    return [(runner.chunk, job, 0, ODD) for job in jobs]


def quadratures():
    """Return a task for Q and each time, with three initial frequencies for each diffusion."""
    rng = np.random.default_rng(1)
    z, coefficients = rng.random((ODD, 3)), rng.uniform(-20, 20, (2, ODD))
    return [(vectorised.solved, z, coefficients, outcome) for outcome in (-1, 0, 1, 2)]


@pytest.mark.slow
def test_no_result_depends_on_the_width():
    tasks = simulations() + quadratures()
    ours = [function(*arguments) for function, *arguments in tasks]
    command = [sys.executable, "-c", WORKER_OF_THE_OTHER_WIDTH]
    worker = subprocess.run(command, input=pickle.dumps(tasks), stdout=subprocess.PIPE, check=True)
    width, theirs = pickle.loads(worker.stdout)
    assert width != processor.WIDTH
    assert all(np.isfinite(values).all() for values in ours[-4:])
    np.testing.assert_equal(theirs, ours)


@pytest.mark.parametrize(
    ("features", "expected"),
    [("+avx2,+avx512f,+fma", True), ("+avx2,-avx512f,+avx512fp16", False), ("+neon", False), ("", False)],
)
def test_the_width_follows_the_processor_that_numba_compiles_for(monkeypatch, features, expected):
    monkeypatch.setattr(config, "CPU_FEATURES", features)
    assert processor._has_avx512() == expected
