"""Do the tests bite? Makes one wrong edit to a formula at a time, in a copy of the source, and runs the tests on it.

    python tests/mutate.py --seed 1            50 edits, drawn at random, 10 in each stage of the method
    python tests/mutate.py --seed 1 --only 3   the third of those again

An edit exchanges + and -, or * and /; drops a minus sign or a transposition; or adds 1 to a number in a formula. The
first run takes the whole suite under coverage, to learn which tests run each line; `--again` learns that anew.
Read each edit that is not noticed: some change no result, such as one that makes a working array longer.
"""

import argparse
import ast
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pytest
from coverage import CoverageData

ROOT = Path(__file__).resolve().parent.parent
COVERAGE, DURATIONS = ROOT / "build/mutate.coverage", ROOT / "build/mutate.durations"
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
STAGES = ("model", "symbolic", "codegen", "numeric", "methods")
WITHOUT_FORMULAS = {"data", "readers", "tables", "latex", "jit"}  # folders that read, typeset or compile text
PATIENCE = 300  # seconds beyond three times the usual; an edit that makes the tests hang has been noticed
OPPOSITE = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}


class Edit(NamedTuple):
    file: str
    node: ast.AST
    new: str

    def applied(self, source: bytes) -> bytes:
        lines = source.splitlines(keepends=True)
        start = len(b"".join(lines[: self.node.lineno - 1])) + self.node.col_offset
        end = len(b"".join(lines[: self.node.end_lineno - 1])) + self.node.end_col_offset
        return source[:start] + self.new.encode() + source[end:]

    def __str__(self):
        return f"{self.file}:{self.node.lineno}: {ast.unparse(self.node)[:70]}  ->  {self.new[:70]}"


def is_no_number(node):
    is_a_collection = isinstance(node, ast.JoinedStr | ast.List | ast.ListComp | ast.Tuple | ast.Set | ast.SetComp)
    makes_a_set = isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in ("set", "keys")
    return is_a_collection or makes_a_set or isinstance(getattr(node, "value", 0), str)


def formulas(node):
    """The nodes below this one, outside messages and arithmetic on text, lists or sets."""
    for child in ast.iter_child_nodes(node):
        is_arithmetic = isinstance(child, ast.BinOp | ast.AugAssign)
        joins = is_arithmetic and any(map(is_no_number, ast.iter_child_nodes(child)))
        if not (joins or isinstance(child, ast.Raise | ast.JoinedStr)):
            yield child
            yield from formulas(child)


def edits(file):
    tree = ast.parse((ROOT / file).read_bytes())
    inside = {id(x) for function in ast.walk(tree) if isinstance(function, ast.FunctionDef) for x in ast.walk(function)}
    for node in (x for x in formulas(tree) if id(x) in inside):
        match node:
            case ast.BinOp(left, operator, right):
                if type(operator) in OPPOSITE:
                    yield Edit(file, node, f"({ast.unparse(ast.BinOp(left, OPPOSITE[type(operator)](), right))})")
                for operand in (left, right):
                    if isinstance(operand, ast.Constant) and type(operand.value) in (int, float):
                        yield Edit(file, operand, repr(operand.value + 1))
            case ast.AugAssign(target, operator, value) if type(operator) in OPPOSITE:
                yield Edit(file, node, ast.unparse(ast.AugAssign(target, OPPOSITE[type(operator)](), value)))
            case ast.UnaryOp(ast.USub(), operand) if not isinstance(operand, ast.Constant):
                yield Edit(file, node, f"({ast.unparse(operand)})")
            case ast.Attribute(value, "T") if file.startswith(("numeric", "methods")):
                yield Edit(file, node, f"({ast.unparse(value)})")


def drawn(seed):
    rng, chosen = random.Random(seed), []
    for stage in STAGES:
        paths = (path.relative_to(ROOT) for path in sorted((ROOT / stage).rglob("*.py")))
        files = [path.as_posix() for path in paths if WITHOUT_FORMULAS.isdisjoint(path.parts)]
        chosen += rng.sample([edit for file in files for edit in edits(file)], 10)
    return chosen


def trace_the_tests():
    """Record which tests run each line, and how long each test takes."""
    COVERAGE.parent.mkdir(exist_ok=True)
    options = [
        "-n",
        "auto",
        "--dist",
        "loadfile",
        "--durations=0",
        "-vv",
        "--cov=.",
        "--cov-context=test",
        "--cov-report=",
    ]
    environment = ENVIRONMENT | {"COVERAGE_FILE": str(COVERAGE)}
    done = subprocess.run([sys.executable, "-m", "pytest", *options], cwd=ROOT, env=environment, capture_output=True)
    if done.returncode:
        sys.exit(f"the tests fail without any edit:\n{done.stdout[-2000:].decode(errors='replace')}")
    DURATIONS.write_bytes(done.stdout)


def tests_of(edit, durations):
    """Return the tests that run the edited line, the quickest first; and then the others in their files.

    Those others may read a result that the first have cached. Compiled code is not traced, so for a line that no test
    is seen to run, they are the tests that run its file, or else its folder.
    """
    traced = CoverageData(COVERAGE)
    traced.read()

    def running(path, lines=None):
        by_line = traced.contexts_by_lineno(str(path))
        return {name.rpartition("|")[0] for line in lines or by_line for name in by_line.get(line, ())} & set(durations)

    path = ROOT / edit.file
    direct = running(path, range(edit.node.lineno, edit.node.end_lineno + 1)) or running(path)
    direct = direct or set().union(*map(running, path.parent.glob("*.py")))
    files = {test.partition("::")[0] for test in direct}
    others = {test for test in durations if test.partition("::")[0] in files} - direct
    return sorted(direct, key=durations.get) + sorted(others, key=durations.get)


def first_failure(edit, durations):
    """Return the first test that fails under an edit, or None."""
    tests = tests_of(edit, durations)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "skerry")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "*.pyc"))
        (copy / edit.file).write_bytes(edit.applied((ROOT / edit.file).read_bytes()))
        Path(folder, "tests.txt").write_text("\n".join(f"skerry/{test}" for test in tests), encoding="utf-8")
        try:
            done = subprocess.run(
                [sys.executable, "-m", "pytest", "-xq", "--tb=no", "@tests.txt"],
                cwd=folder,
                env=ENVIRONMENT | {"PYTHONPATH": folder},
                capture_output=True,
                text=True,
                timeout=PATIENCE + 3 * sum(map(durations.get, tests)),
            )
        except subprocess.TimeoutExpired:
            return "the tests hang"
    if done.returncode == pytest.ExitCode.USAGE_ERROR and "not found" in done.stderr:
        sys.exit("the tests have changed since they were traced; pass --again")
    failures = [line.split()[1] for line in done.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    return (failures or [f"status {done.returncode}"])[0] if done.returncode else None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER")
    parser.add_argument("--again", action="store_true")
    options = parser.parse_args()
    if options.again or not DURATIONS.exists():
        trace_the_tests()
    timed = re.findall(r"^([\d.]+)s call +(.*)$", DURATIONS.read_text(encoding="utf-8"), re.M)
    durations, chosen = {test: float(seconds) for seconds, test in timed}, drawn(options.seed)
    numbers, noticed = options.only or range(1, len(chosen) + 1), 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = pool.map(lambda k: first_failure(chosen[k - 1], durations), numbers)
        for number, failure in zip(numbers, results, strict=True):
            print(f"{number}. {chosen[number - 1]}\n    {failure or 'NOT NOTICED'}", flush=True)
            noticed += failure is not None
    print(f"{noticed} of {len(numbers)} edits failed a test")


if __name__ == "__main__":
    main()
