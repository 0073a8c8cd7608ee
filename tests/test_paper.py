import csv


def test_the_quick_reproduction(skerry, tmp_path):
    failed = [line for line in skerry("paper --quick --out here").output.splitlines() if line.startswith("NOT")]
    known = (
        "one-deme rates",
        "cannot exceed 1",
        "N^(-1/2)",
        "erfi",
        "larger than",
        "lambda2 tends",
        "very differently",
    )
    assert [text in line for text, line in zip((*known, "T is the longer"), failed, strict=True)] == [True] * 8
    report, figures = (tmp_path / "here/report.md").read_text(), sorted((tmp_path / "here").glob("*.png"))
    assert len(figures) == 10
    for figure in figures:
        assert f"({figure.name})" in report
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        with figure.with_suffix(".csv").open() as file:
            assert len([float(row["y"]) for row in csv.DictReader(file)]) >= 6
