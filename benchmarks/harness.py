"""What the benchmarks share. Import it first: it keeps the numerical libraries to one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import multiprocessing
import platform
import re
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HUB = {"beta1": 3, "beta2": 1, "omega1": 0.625, "omega2": 0.9375, "alpha1": 1, "alpha2": -1}


def has_avx512():
    from numpy._core._multiarray_umath import __cpu_features__

    return __cpu_features__.get("AVX512F", False)


def heading(title):
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    vectors = f"{'with' if has_avx512() else 'without'} AVX-512"
    print(f"\n## {title}\n\n{name}, {vectors}, {os.cpu_count()} cores, Python {platform.python_version()}\n")


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells) + " |", flush=True)


def timed(function, *args, **named):
    """The seconds that a call takes, and its result."""
    begin = time.perf_counter()
    result = function(*args, **named)
    return time.perf_counter() - begin, result


def fastest(function, repeats=5):
    """The least of several timings, after a call that compiles or loads whatever is needed."""
    function()
    return min(timed(function)[0] for _ in range(repeats))


def in_turns(*functions, repeats=5):
    """The same for each of several. They take turns, so that a busy moment does not favour one."""
    for function in functions:
        function()
    rounds = [[timed(function)[0] for function in functions] for _ in range(repeats)]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


def verdict(ratio, target):
    return f"{target:g}, {'met' if ratio >= target else 'MISSED'}"


def isolated(function, *args, cap=None):
    """Seconds, peak megabytes and the result of a call in a new process, imports included; None past the cap."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_measured, (function, args)).get(cap)
        except multiprocessing.TimeoutError:
            return None


def _measured(function, args):
    seconds, result = timed(function, *args)
    status = Path("/proc/self/status")  # getrusage would count the parent's memory too
    peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) // 1024 if status.exists() else "-"
    return seconds, peak, result
