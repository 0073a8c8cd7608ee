"""A finished study in words: a summary for the terminal, and report.md."""

from ...model import __version__
from .comparison import RESOLUTION, TOLERANCE
from .hubs import NEUTRAL_RUNS
from .study import FEWEST_RUNS, RUNS, Study

_IN_SUMMARY = {True: "reproduced", False: "NOT reproduced", None: "not tested"}
_IN_REPORT = {True: "yes", False: "**no**", None: "not tested"}


def summary(study: Study) -> str:
    lines = [f"{_IN_SUMMARY[claim.holds]:14}  {claim.text}" for claim in study.claims]
    if study.quick:
        lines += ["", "A claim is not tested where the runs are too few to tell; leave out --quick to test it."]
    lines += ["", f"{len(study.figures)} figures, their data and the report are in {study.folder}"]
    return "\n".join(lines)


def markdown(study: Study) -> str:
    return "\n".join([*_introduction(study.quick), *_claims(study), *_figures(study), *_choices(study)])


def _introduction(quick: bool) -> list[str]:
    command = "skerry paper"
    runs = f"Each point is the mean of {RUNS:,} runs, or {NEUTRAL_RUNS:,} for the neutral hub, with one standard error."
    if quick:
        command += " --quick"
        runs += f" This is the quick version, with as few as {FEWEST_RUNS} runs instead."
    return [
        "# Constable and McKane (2014), computed again",
        "",
        f"Written by `{command}`, Skerry {__version__}. {runs}",
        f"A point agrees if it lies within {TOLERANCE:.0%} of the theory plus four standard errors.",
        f"It can tell if those are at most {RESOLUTION:.0%} of the theory. A claim that no point can tell",
        "is not tested.",
        "",
    ]


def _claims(study: Study) -> list[str]:
    lines = ["| The paper says | Reproduced | We find |", "| --- | --- | --- |"]
    for claim in study.claims:
        lines.append(f"| {_cell(claim.text)} | {_IN_REPORT[claim.holds]} | {_cell(claim.finding)} |")
    return [*lines, ""]


def _cell(text: str) -> str:
    """A bar, as in |lambda2|, would end the cell."""
    return text.replace("|", "\\|")


def _figures(study: Study) -> list[str]:
    lines = ["## Figures", ""]
    for name, caption in study.figures:
        lines += [f"![{caption}]({name}.png)", "", f"[PDF]({name}.pdf), [data]({name}.csv)", ""]
    return lines


def _choices(study: Study) -> list[str]:
    lines = ["## What the paper withholds, and what we chose", "", "In each matrix, columns are sources.", ""]
    for choice in study.choices:
        lines += [choice, ""]
    return lines
