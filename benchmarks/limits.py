"""A request just within each stated limit, and one just past it, each in a new process under caps on memory and time.

The first must finish. The second must be refused quickly, with a message that gives the limit. It exits with 1 if any
does otherwise. Name words on the command line to run only the limits whose titles hold one of them.
"""

from harness import header, heading, row  # isort: skip

import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

MEMORY = 4_000  # MB, resident
TO_FINISH, TO_REFUSE = 600, 15  # seconds

TWO = "two-deme theta=0.8 alpha1=1 alpha2=-1"
ONE = "one-deme alpha=1"
GENERATIONS = "--cycle wright-fisher"

IN_PYTHON = """
import sys
sys.path.insert(0, {folder!r})
from at_the_limits import *
try:
    {request}
except sk.SkerryError as error:
    print(error, file=sys.stderr)
    sys.exit(2)
"""


class Limit(NamedTuple):
    """`request` is a command line, or Python if it holds "sk.". Its @ stands for `within`, and then for one more.

    The refusal must hold the text `stated`, or else the number `within`.
    """

    title: str
    request: str
    within: int
    stated: str = ""


FILES = [
    Limit("demes of a network", "predict line D=@ theta=0.5 alpha=1 N=100 s=1e-9 --x0 0.5 --order 2", 2_000_000),
    Limit(
        "links of a network",
        "sk.predict(sk.load(banded(@), source='columns', N=100, s=1e-6), 0.5, order=2)",
        20_000_000,
    ),
    Limit("bytes of a file", "sk.load(padded('m.csv', MATRIX, @), source='columns')", 500_000_000),
    Limit("bytes of a Demes model", "sk.load(padded('m.yaml', DEMES, @))", 5_000_000),
    Limit("demes in a drawing, line", "draw line D=@ theta=0.5 -o line.png", 5_000),
    Limit("demes in a drawing, rows of 70", "draw lattice rows=@ columns=70 theta=0.5 -o lattice.png", 71, "5,000"),
    Limit("characters of a formula", "sk.derive(sk.one_deme(alpha=('1+' * 2499).ljust(@ - 1) + 'y')).Q", 5_000),
    Limit("depth of a formula", "sk.derive(sk.one_deme(alpha='(' * (@ - 1) + 'y' + ')' * (@ - 1))).Q", 50),
    Limit("power in a formula", "derive one-deme alpha=(1+y)^@", 100),
    Limit("terms of a formula, as a power", "sk.one_deme(alpha='(1 + u + v + w)^@').subs(u=1, v=2, w=3)", 37, "10,000"),
    Limit("digits of a number", "sk.derive(sk.one_deme(alpha='y/' + '9' * (@ - 1) + '0')).Q", 1_000, "1000"),
]
DERIVATIONS = [
    Limit("demes of a derivation", "sk.derive(distinct(@)).to_dict()", 150),
    Limit("symbols of a derivation, as generic demes", "derive generic D=@", 5, "30"),
    Limit("order of a derivation", "derive hub --order @", 6),
    Limit("demes for the spectrum", "sk.derive(distinct(@)).eigenvalues", 30),
    Limit("demes for the refined coordinate", "sk.derive(distinct(@)).refined.slow_coordinate", 12),
    Limit("classes for small demes", "sk.derive(distinct(@, N=10)).refined.effective_selection", 6),
    Limit("types of carrier", "sk.derive(distinct(@)).establishment", 8),
    Limit("fixed points, as demes", "sk.fixed_points(all_selected(@), order=2)", 4, "81"),
    Limit("types of reactions for derive, as stages", "sk.derive(staged(@)).to_dict()", 12, "24"),
    Limit("terms of their results, as demes in a line", "sk.derive(spread(@)).to_dict()", 10, "terms"),
    Limit("counts of a process for closed forms", "sk.derive(chain(@)).to_dict()", 12),
]
PREDICTIONS = [
    Limit("order of the refined method", f"predict {TWO} N=100 s=0.05 --x0 0.5 --method refined --order @", 8),
    Limit("reactions", "sk.predict(with_deaths(@), 0.5)", 500),
    Limit("types of reactions in a deme, as stages", "sk.predict(staged(@), 0.5)", 16, "32"),
    Limit("types of reactions for predict, as demes", "sk.predict(spread(@, N=1000, s=1e-6), 0.5)", 750, "1,500"),
    Limit("N for the branching method", f"predict {TWO} N=@ s=0.05 --mutant-in 1 --method branching", 10**14, "1e"),
    Limit("demes for coalescence", "coalescence line D=@ theta=0.5 N=10", 2_000),
    Limit("digits of an evaluator", "sk.fixation_time(0.3, N=100, s=0.05, a1=1, a2=-1, b1=1, digits=@)", 200),
]
CHAINS = [
    Limit("states of the chain, N of one deme", f"exact {ONE} N=@ s=1e-6 --x0 0.5", 2_999_999, "3,000,000"),
    Limit("states of the chain, N of two", f"exact {TWO} N=@ s=0.001 --x0 0.5", 1_731, "3,000,000"),
    Limit("states of the chain, N of three", "sk.exact(distinct(3, N=@, s=0.001), 0.5)", 143, "3,000,000"),
    Limit("counts of the chain, as demes of 2", "sk.exact(distinct(@, N=2, s=0.01), 0.5)", 13, "40,000,000"),
    Limit("counts of the chain, lumped", "exact island D=@ theta=0.5 alpha=1 N=3 s=0.01 --x0 0.5", 122, "40,000,000"),
    Limit("demes of the chain", "exact island D=@ theta=0.5 alpha=1 N=2 s=0.01 --x0 0.5", 200),
    Limit("chain of generations, N of two demes", f"exact {TWO} N=@ s=0.01 --x0 0.5 {GENERATIONS}", 76, "6,000"),
    Limit("chain in digits, N of two demes", f"exact {TWO} N=@ s=0.01 --x0 0.5 --digits 30", 199, "40,000"),
    Limit("digits of that chain", f"exact {TWO} N=199 s=0.01 --x0 0.5 --digits @", 1_000),
    Limit("generations in digits, N of two", f"exact {TWO} N=@ s=0.01 --x0 0.5 --digits 30 {GENERATIONS}", 19, "400"),
    Limit("chain in fractions, N of two demes", f"exact {TWO} N=@ s=0.01 --x0 0.5 --rational", 16, "300"),
    Limit("chain in one symbol, N of two demes", f"exact {TWO} N=@ --n0 2,2 --rational", 5, "40"),
    Limit("chain in two symbols, N", "exact two-deme alpha1=1 alpha2=-1 N=@ --n0 1,1 --rational", 4, "too long"),
    Limit("chain in four symbols, N", "exact two-deme N=@ --n0 1,1 --rational", 2, "too long"),
    Limit("generations in a symbol, N", f"exact {ONE} N=@ --n0 1 --rational {GENERATIONS}", 11, "12"),
]
SIMULATIONS = [
    Limit("counts of a process", "sk.simulate(chain(@).subs(N=4, s=0.1), 0.5, runs=100)", 64),
    Limit("runs of a simulation", f"simulate {ONE} N=2 s=0 --x0 0.5 --runs @", 100_000_000),
    Limit("counts in trajectories, as runs", "trajectories(sk.one_deme(alpha=1, N=2, s=0), @)", 20_000, "200,000,000"),
    Limit("points of a sweep, in thousands", "ends_of_a_sweep(sk.one_deme(alpha=1), @)", 100, "100,000"),
]


class Outcome(NamedTuple):
    status: int | str  # of the process, or the cap that stopped it
    seconds: float
    megabytes: int
    errors: str


def words_of(request):
    if "sk." not in request:
        return [str(Path(sys.executable).with_name("skerry")), *shlex.split(request)]
    return [sys.executable, "-c", IN_PYTHON.format(folder=str(Path(__file__).resolve().parent), request=request)]


def capped(request, seconds):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+", encoding="utf-8") as errors:
        began, peak, cap = time.perf_counter(), 0, None
        process = psutil.Popen(words_of(request), cwd=folder, stdout=subprocess.DEVNULL, stderr=errors)
        while process.poll() is None and not cap:
            peak = max(peak, _megabytes(process))
            if peak > MEMORY or time.perf_counter() - began > seconds:
                cap = "memory" if peak > MEMORY else "time"
                for each in (*process.children(), process):
                    each.kill()
            time.sleep(0.02)
        status = process.wait()
        errors.seek(0)
        return Outcome(cap or status, time.perf_counter() - began, peak, errors.read())


def _megabytes(process):
    """With its children."""
    try:
        return sum(each.memory_info().rss for each in (process, *process.children())) // 10**6
    except psutil.NoSuchProcess:
        return 0


def faults(limit, within, past):
    if within.status != 0:
        yield f"not finished ({within.status}): {within.errors[-200:]!r}"
    if past.status != 2 or (limit.stated or f"{limit.within:,}") not in past.errors or "Traceback" in past.errors:
        yield f"not rightly refused ({past.status}): {past.errors[-200:]!r}"


if __name__ == "__main__":
    heading("Limits")
    header("limit", "within", "s", "peak MB", "s to refuse one more", "verdict")
    failed = False
    for limit in [*FILES, *DERIVATIONS, *PREDICTIONS, *CHAINS, *SIMULATIONS]:
        if sys.argv[1:] and not any(word in limit.title for word in sys.argv[1:]):
            continue
        within = capped(limit.request.replace("@", str(limit.within)), TO_FINISH)
        past = capped(limit.request.replace("@", str(limit.within + 1)), TO_REFUSE)
        found = "; ".join(faults(limit, within, past))
        failed |= bool(found)
        row(limit.title, f"{limit.within:,}", within.seconds, within.megabytes, past.seconds, found or "holds")
    sys.exit(failed)
