"""Runs the whole reproduction and writes its report."""

from pathlib import Path

from ...model import VERSION
from ...model.files import storage
from . import hubs, neutral, selection
from .study import FEWEST, RESOLUTION, RUNS, TOLERANCE, Study

_PARTS = (
    neutral.single_deme,
    neutral.collapse,
    neutral.timescales,
    selection.four_demes,
    selection.equilibria,
    selection.balance,
    hubs.diagram,
    hubs.neutral,
    hubs.selected,
)
_VERDICTS = {True: "reproduced", False: "NOT reproduced", None: "not tested"}
_IN_REPORT = {True: "yes", False: "**no**", None: "not tested"}


def reproduce(folder: Path, quick: bool) -> str:
    """Write the figures, their data and report.md into the folder. Returns a summary."""
    folder.mkdir(parents=True, exist_ok=True)
    report = storage.require_writable(folder / "report.md")
    study = Study(folder, quick)
    for part in _PARTS:
        part(study)
    storage.write(report, _report(study))
    lines = [f"{_VERDICTS[holds]:14}  {text}" for text, holds, _ in study.claims]
    if quick:
        lines += ["", "A claim is not tested where the runs are too few to tell; leave out --quick to test it."]
    return "\n".join([*lines, "", f"{len(study.figures)} figures, their data and the report are in {folder}"])


def _report(study: Study) -> str:
    runs = f"Each point is the mean of {RUNS:,} runs, or 6,000 for the neutral hub, with one standard error."
    if study.quick:
        runs += f" This is the quick version, with as few as {FEWEST} runs instead."
    claims = (f"| {_cell(text)} | {_IN_REPORT[holds]} | {_cell(figure)} |" for text, holds, figure in study.claims)
    return "\n".join(
        [
            "# Constable and McKane (2014), computed again",
            "",
            f"Written by `skerry paper{' --quick' * study.quick}`, Skerry {VERSION}. {runs}",
            f"A point agrees if it lies within {TOLERANCE:.0%} of the theory plus four standard errors.",
            f"It can tell if those are at most {RESOLUTION:.0%} of the theory. A claim that no point can tell",
            "is not tested.",
            "",
            "| The paper says | Reproduced | We find |",
            "| --- | --- | --- |",
            *claims,
            "",
            "## Figures",
            "",
            *(
                f"![{caption}]({name}.png)\n\n[PDF]({name}.pdf), [data]({name}.csv)\n"
                for name, caption in study.figures
            ),
            "## What the paper withholds, and what we chose",
            "",
            "In each matrix, columns are sources.",
            "",
            *(f"{choice}\n" for choice in study.choices),
        ]
    )


def _cell(text: str) -> str:
    return text.replace("|", "\\|")
