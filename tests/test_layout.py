import subprocess
import sys
import tomllib

import pytest
from reference import ROOT

import skerry as sk

SOURCE = ["model", "symbolic", "codegen", "numeric", "methods", "app"]


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    files = [path for folder in SOURCE for path in (ROOT / folder).rglob("*") if "__pycache__" not in path.parts]
    assert {path.suffix for path in files if path.is_file()} == {".py"}
    found = {".".join(("skerry", *path.parent.relative_to(ROOT).parts)) for path in files}
    assert set(listed) == found | {"skerry"}
    assert [path.name for path in ROOT.glob("*.py")] == ["__init__.py"]


def test_public_names_exist_and_are_documented():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in set(sk.__all__) - {"__version__"}:
        assert getattr(sk, name).__doc__
        assert f"`{name}" in manual


def test_help_imports_nothing_heavy():
    code = "import sys, skerry.app.cli; print({'numpy', 'sympy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
def test_formulas_and_a_few_numbers_need_no_compiler():
    code = (
        "import sys, skerry as sk; model = sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=20, s=0.01);"
        "sk.derive(model).Q; sk.predict(model, 0.3); sk.exact(model, 0.3); print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
