import csv

import pytest

from skerry.app.paper.study import Comparison, compared, verdict

REFUTED = (
    "one-deme rates",
    "cannot exceed 1",
    "erfi",
    "larger than",
    "lambda2 tends",
    "very differently",
    "T is the longer",
)


@pytest.mark.slow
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


def probability(theory, value, runs):
    return Comparison("Q", theory, value, (theory * (1 - theory) / runs) ** 0.5, runs)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([probability(0.5, 0, 6), probability(0.5, 1, 6)], None),
        ([probability(0.001, 1 / 6, 6)], None),
        ([probability(0.999, 1, 2000)], None),
        ([probability(0.5, 0.52, 2000), probability(0.001, 0, 2000)], True),
        ([probability(0.5, 0.52, 2000), probability(0.5, 0.58, 2000)], False),
        ([probability(0.5, 0.52, 2000), Comparison("T", 100, 100, 10, 2000)], None),
    ],
)
def test_runs_that_cannot_tell_give_no_verdict(points, expected):
    assert verdict(points) is expected


class Runs(dict):
    """A stand-in for a simulation, whose fields are both keys and attributes."""

    __getattr__ = dict.__getitem__


def test_theory_supplies_the_standard_error_where_runs_are_few():
    assert compared(0.2, Runs(runs=16, Q=0, T_se=1), "Q").error == pytest.approx(0.1)
    assert compared(80, Runs(runs=16, T=70, T_se=1), "T").error == 20
    assert compared(80, Runs(runs=400, T=70, T_se=1), "T").error == 1
