"""What docs/architecture.md promises a contributor."""

import ast
import re
from collections import Counter

import pytest
import reference
from reference import ROOT

import skerry as sk
from skerry.methods.predictors import registry

SOURCE = [
    path
    for name in ("model", "symbolic", "codegen", "numeric", "methods", "app")
    for path in (ROOT / name).rglob("*.py")
]
_, PREDICTOR = re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.S)


def test_no_folder_has_more_than_16_modules():
    modules = Counter(path.parent for path in SOURCE if path.name != "__init__.py")
    assert [folder for folder, count in modules.items() if count > 16] == []


@pytest.mark.slow
def test_no_two_classes_have_one_name():
    nodes = (node for path in SOURCE for node in ast.walk(ast.parse(path.read_bytes())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.fixture
def neutral():
    """The page's predictor, first in the list."""
    namespace = {}
    exec(PREDICTOR, namespace)
    registry.THEORIES.insert(0, namespace["Neutral"])
    yield namespace["Neutral"]
    del registry.THEORIES[0]


def test_a_new_predictor_is_a_method_with_warnings(neutral):
    weak, strong = (reference.three_demes(N=50, s=s) for s in (1e-5, 0.01))
    found = sk.predict(weak, 0.3, method="neutral")
    assert (found.Q, found.T) == (pytest.approx(0.3), None)
    assert [warning[:23] for warning in found.warnings] == ["T has no error estimate"]
    assert sk.predict(strong, 0.3, method="neutral").warnings[0].startswith("Q may be off")
    z0, Q = sk.plot_fixation(weak, "Q", method="neutral").lines[0].get_data()
    assert Q == pytest.approx(z0)
    with pytest.raises(sk.SkerryError, match="no T to draw"):
        sk.plot_fixation(weak, "T", method="neutral")


def test_the_default_takes_from_a_new_predictor_only_what_is_best(neutral):
    neutral.is_tried_first = True
    found = sk.predict(reference.three_demes(N=500, s=0), 0.3)
    assert found.methods.Q == "neutral"
    assert found.methods.T not in ("neutral", None)
    assert sk.predict(reference.three_demes(N=500, s=0.01), 0.3).methods.Q != "neutral"
