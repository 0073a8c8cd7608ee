"""Runs the whole reproduction and writes its report."""

from pathlib import Path

from ...model import VERSION, files
from . import hubs, neutral, selection
from .study import FEWEST, RUNS, TOLERANCE, Study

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


def reproduce(folder: Path, quick: bool) -> str:
    """Write the figures, their data and report.md into the folder. Returns a summary."""
    folder.mkdir(parents=True, exist_ok=True)
    report = files.require_writable(folder / "report.md")
    study = Study(folder, quick)
    for part in _PARTS:
        part(study)
    files.write(report, _report(study))
    lines = [f"{'reproduced    ' if holds else 'NOT reproduced'}  {text}" for text, holds, _ in study.claims]
    lines += ["", "With so few runs, agreement with simulation is a weak test."] * quick
    return "\n".join([*lines, "", f"{len(study.figures)} figures, their data and the report are in {folder}"])


def _report(study: Study) -> str:
    runs = f"Each point is the mean of {RUNS:,} runs, or 6,000 for the neutral hub, with one standard error."
    runs += (
        f" This is the quick version, with as few as {FEWEST} runs instead, so agreement is a weak test." * study.quick
    )
    claims = (
        f"| {_cell(text)} | {'yes' if holds else '**no**'} | {_cell(figure)} |" for text, holds, figure in study.claims
    )
    return "\n".join(
        [
            "# Constable and McKane (2014), computed again",
            "",
            f"Written by `skerry paper{' --quick' * study.quick}`, Skerry {VERSION}. {runs}",
            f"A point agrees if it lies within {TOLERANCE:.0%} of the theory plus four standard errors.",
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
