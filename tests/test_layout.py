import ast
import subprocess
import sys
import tomllib

import pytest
from reference import ROOT

import skerry as sk

MAY_IMPORT = {
    "model": set(),
    "symbolic": {"model"},
    "codegen": {"symbolic", "model"},
    "numeric": {"model"},
    "methods": {"model", "symbolic", "codegen", "numeric"},
    "app": {"model", "symbolic", "codegen", "numeric", "methods"},
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_folders_import_only_downwards(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(ROOT).parts):
                found.add((node.module or "the root").split(".")[0])
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "skerry" not in ast.unparse(node), path
    assert found == MAY_IMPORT[folder]


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    files = [path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*") if "__pycache__" not in path.parts]
    assert {path.suffix for path in files if path.is_file()} == {".py"}
    found = {".".join(("skerry", *path.parent.relative_to(ROOT).parts)) for path in files}
    assert set(listed) == found | {"skerry"}
    assert [path.name for path in ROOT.glob("*.py")] == ["__init__.py"]


def test_public_names_exist_and_are_documented():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(sk.__all__) == {name for names in sk._HOMES.values() for name in names} | {"__version__"}
    for name in set(sk.__all__) - {"__version__"}:
        assert getattr(sk, name).__doc__
        assert f"`{name}" in manual


def test_help_imports_nothing_heavy():
    code = "import sys, skerry.app.cli; print({'numpy', 'sympy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
