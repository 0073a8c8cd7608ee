"""Do the tests bite? Makes one wrong edit at a time in a copy of the source, and runs the tests of that file.

    python tests/mutate.py --seed 1            40 edits, drawn at random from the mathematics, 8 in each folder
    python tests/mutate.py --seed 1 --only 3   the third of those again

An edit exchanges + and -, or * and /; drops a minus sign or a transposition; or adds 1 to a number in a formula.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
PATIENCE = 600  # seconds; an edit that makes the tests hang has been noticed

# The files that hold mathematics, and the test files that should notice an edit there, the likeliest first.
MATHEMATICS = {
    "model/network model/families model/assembly model/start model/process model/types": (
        "model derivation predict equations readers own_process"
    ),
    "model/life_cycle model/cycles/moran": "numbers cycles equations",
    "model/files/meaning model/files/convention model/files/demes_model": "readers conventions",
    "symbolic/algebra/field symbolic/algebra/linear": "derivation refined chain",
    "symbolic/frequencies symbolic/large_N symbolic/expansion symbolic/reduction symbolic/slow_diffusion": (
        "equations derivation numbers processes refined extensions cycles own_process"
    ),
    "symbolic/generations": "processes numbers",
    "symbolic/algebra/spectrum symbolic/modes symbolic/symmetry symbolic/index_form": (
        "derivation equations processes cycles"
    ),
    "symbolic/backward symbolic/closed_forms symbolic/algebra/equilibria": "closed_forms equations numbers extensions",
    "symbolic/weak_selection symbolic/algebra/taylor symbolic/derivative_forms": "derivatives closed_forms numbers",
    "symbolic/strong_selection symbolic/algebra/balls symbolic/algebra/nested": "derivatives",
    "symbolic/refined symbolic/normal_form": "numbers refined equations processes cycles",
    "codegen/whole codegen/opened": "derivatives under_sympy",
    "codegen/fixation codegen/differences codegen/solutions": "derivatives closed_forms numbers processes",
    "codegen/kernels codegen/stable codegen/prelude codegen/program": "evaluators export numbers",
    "codegen/latex/outline_expansion codegen/latex/outline_reduction codegen/latex/outline_fixation": "equations latex",
    "symbolic/headline symbolic/short_forms symbolic/algebra/signs": "equations short_forms signs",
    "codegen/export/plan": "export",
    "numeric/chain/absorption numeric/chain/states numeric/chain/rates numeric/chain/solution": (
        "chain numbers extensions processes own_process"
    ),
    "numeric/solver numeric/residual numeric/elimination": "chain numbers predict",
    "numeric/diffusion numeric/trapezoid": "processes evaluators",
    "numeric/simulator/adaptive numeric/simulator/direct numeric/simulator/streams numeric/simulator/replacement": (
        "simulator descriptions"
    ),
    "numeric/simulator/general numeric/simulator/general_tables numeric/simulator/sums": (
        "descriptions own_process cycles simulator extensions"
    ),
    "numeric/simulator/estimates": "numbers simulator",
    "methods/reduction/series methods/reduction/moments methods/reduction/sparse methods/reduction/selection": (
        "predict cycles numbers refined validity"
    ),
    "methods/reduction/pairs methods/reduction/refinements methods/reduction/reduced methods/diffusions": (
        "numbers refined cycles predict processes"
    ),
    "methods/paper methods/refined methods/reduction/left_out methods/reduction/validity": (
        "validity numbers predict refined cycles"
    ),
    "methods/stationary methods/agreement methods/evaluation": "numbers own_process validity cli extensions evaluators",
    "methods/rare/lineages methods/rare/individuals methods/rare/demes methods/rare/levels methods/rare/events": (
        "branching limits"
    ),
    "methods/rare/fixation methods/rare/weak methods/rare/duration methods/rare/times": "branching auto",
    "methods/rare/flips methods/rare/theory": "branching auto",
    "methods/best/choice methods/best/individuals methods/best/simulation": "auto",
    "methods/own_rates/rates methods/own_rates/manifold methods/own_rates/reduced": "own_rates auto",
    "methods/own_rates/fluctuations methods/own_rates/transient methods/own_rates/tabulated": "own_rates auto",
    "model/genotypes": "starts",
    "methods/coalescence": "coalescence",
    "symbolic/invasion symbolic/establishment symbolic/rare_migration symbolic/exchangeable symbolic/small_demes": (
        "limits coalescence"
    ),
    "methods/dynamics methods/settling": "closed_forms life_cycles dynamics",
    "model/cycles/wright_fisher model/generations numeric/chain/drawn numeric/simulator/drawing": "generations",
    "numeric/simulator/binomial": "generations",
    "model/reactions model/conservation numeric/chain/reachable numeric/chain/population numeric/chain/choice": (
        "unbounded on_a_curve curves"
    ),
    "symbolic/manifold symbolic/curvature symbolic/partial_fractions symbolic/algebra/roots": "curves on_a_curve",
    "symbolic/generators numeric/lyapunov": "on_a_curve refined",
    "methods/curve/moments methods/curve/equilibria methods/curve/projection": "on_a_curve curves",
    "methods/curve/profile methods/curve/reduced methods/curve/starts": "on_a_curve curves",
    "codegen/piece_kernels codegen/smooth codegen/arrays": "smooth curves evaluators",
}
TEST_FILES = {path.stem.removeprefix("test_"): path.relative_to(ROOT) for path in ROOT.glob("tests/**/test_*.py")}
TESTS = {f"{name}.py": tests.split() for names, tests in MATHEMATICS.items() for name in names.split()}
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


def formulas(node):
    """The nodes below this one, outside messages and arithmetic on text or lists."""
    text_or_list = (ast.JoinedStr, ast.List, ast.ListComp, ast.Tuple)
    for child in ast.iter_child_nodes(node):
        operands = (child.left, child.right) if isinstance(child, ast.BinOp) else ()
        joins = any(isinstance(x, text_or_list) or isinstance(getattr(x, "value", 0), str) for x in operands)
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


def first_failure(edit, tests):
    """The first test that fails under an edit, or None."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "skerry")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "*.pyc"))
        (copy / edit.file).write_bytes(edit.applied((ROOT / edit.file).read_bytes()))
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *(f"skerry/{TEST_FILES[name]}" for name in tests)]
        environment = os.environ | {"PYTHONPATH": folder, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        try:
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True, timeout=PATIENCE
            )
        except subprocess.TimeoutExpired:
            return "the tests hang"
    failures = [line.split()[1] for line in done.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    return (failures or [f"status {done.returncode}"])[0] if done.returncode else None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER")
    options = parser.parse_args()
    rng, drawn = random.Random(options.seed), []
    for folder in ("model", "symbolic", "codegen", "numeric", "methods"):
        drawn += rng.sample([edit for file in TESTS if file.startswith(folder) for edit in edits(file)], 8)
    numbers, noticed = options.only or range(1, len(drawn) + 1), 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = pool.map(lambda k: first_failure(drawn[k - 1], TESTS[drawn[k - 1].file]), numbers)
        for number, failure in zip(numbers, results, strict=True):
            print(f"{number}. {drawn[number - 1]}\n    {failure or 'NOT NOTICED'}", flush=True)
            noticed += failure is not None
    print(f"{noticed} of {len(numbers)} edits failed a test")


if __name__ == "__main__":
    main()
