import csv

import pytest

from skerry.app.paper.comparison import Comparison, verdict

REFUTED = (
    "one-deme rates",
    "cannot exceed 1",
    "erfi",
    "larger than",
    "lambda2 tends",
    "very differently",
    "T is the longer",
)


def test_the_quick_reproduction(skerry, tmp_path):
    lines = skerry("paper --quick --out here").output.splitlines()
    failed = [line for line in lines if line.startswith("NOT")]
    assert [text in line for text, line in zip(REFUTED, failed, strict=True)] == [True] * len(REFUTED)
    untested = " ".join(line for line in lines if line.startswith("not tested"))
    assert [text in untested for text in ("T for five demes", "N^(-1/2)", "In one neutral deme")] == [True, True, False]
    report, figures = (tmp_path / "here/report.md").read_text(), sorted((tmp_path / "here").glob("*.png"))
    assert "solved by erfc at k2 = -1 and by erfi at k2 = 1" in report
    assert not [line for line in report.splitlines() if "| not tested |" in line and "+-" in line]
    assert len(figures) == 10
    for figure in figures:
        assert f"({figure.name})" in report
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        with figure.with_suffix(".csv").open() as file:
            assert len([float(row["y"]) for row in csv.DictReader(file)]) >= 6


def chance(theory, value, runs):
    return Comparison("Q", theory, value, (theory * (1 - theory) / runs) ** 0.5, runs)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([chance(0.5, 0, 6), chance(0.5, 1, 6)], None),
        ([chance(0.001, 1 / 6, 6)], None),
        ([chance(0.999, 1, 2000)], None),
        ([chance(0.5, 0.52, 2000), chance(0.001, 0, 2000)], True),
        ([chance(0.5, 0.52, 2000), chance(0.5, 0.58, 2000)], False),
        ([chance(0.5, 0.52, 2000), Comparison("T", 100, 100, 10, 2000)], None),
    ],
)
def test_runs_that_cannot_tell_give_no_verdict(points, expected):
    assert verdict(points) is expected
