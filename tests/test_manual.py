"""Runs the examples of the README and the manual, page by page, and the notebooks."""

import doctest
import inspect
import re
import shlex
import shutil

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest
from reference import ROOT

import skerry as sk

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|console|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples(page, skerry, tmp_path):
    """Each line that is shown under a command must be part of its output, apart from spacing."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names = {}
    for language, text in blocks(page):
        if language == "toml":
            (tmp_path / "example.toml").write_text(text)
            assert sk.load("example.toml").parameters == ()
        elif language == "console":
            for command, *shown in map(str.splitlines, re.split(r"^\$ skerry ", text, flags=re.M)[1:]):
                printed = " ".join(skerry("", *shlex.split(command)).output.split())
                assert [line for line in shown if " ".join(line.split()) not in printed] == [], printed
        elif text.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        else:
            exec(text, names)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace("'", "").replace(" ", "-") for heading in headings]


def test_the_reference_has_the_true_signatures():
    listed = re.findall(r"^\| `(\w+)\((.*?)\)`", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M)
    assert len(listed) > 20
    for name, arguments in listed:
        parameters = inspect.signature(getattr(sk, name)).parameters
        assert re.findall(r"\w+", arguments) == [key for key in parameters if not key.startswith("_")]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_with_output_and_run(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "notebooks").mkdir()
    nbclient.execute(notebook, cwd=str(tmp_path / "notebooks"), timeout=300)
