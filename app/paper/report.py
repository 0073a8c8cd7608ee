"""Runs the whole reproduction, and writes its summary and report.md."""

from pathlib import Path

from ...model import __version__, output
from . import balance, hubs, neutral, selection, single_deme
from .hubs import NEUTRAL_RUNS
from .study import FEWEST_RUNS, RESOLUTION, RUNS, TOLERANCE, Study

_IN_SUMMARY = {True: "reproduced", False: "NOT reproduced", None: "not tested"}
_IN_REPORT = {True: "yes", False: "**no**", None: "not tested"}

# This order sets the numbers of the figures and the seeds of the simulations.
_PARTS = (
    single_deme.neutral,
    single_deme.selected,
    neutral.collapse,
    neutral.timescales,
    neutral.rule_on_eigenvalues,
    selection.four_demes,
    selection.error_functions,
    balance.equilibria,
    balance.fixation,
    hubs.diagram,
    hubs.spectrum,
    hubs.neutral,
    hubs.selected,
)


def reproduce(folder: Path, quick: bool) -> str:
    """Write the figures, their data and report.md into the folder, and return a summary for the terminal."""
    folder.mkdir(parents=True, exist_ok=True)
    report_path = output.require_writable(folder / "report.md")
    study = Study(folder, quick)
    for part in _PARTS:
        part(study)
    output.write(report_path, _markdown(study))
    lines = [f"{_IN_SUMMARY[claim.holds]:14}  {claim.text}" for claim in study.claims]
    if quick:
        lines += ["", "A claim is not tested where the runs are too few to tell; leave out --quick to test it."]
    return "\n".join([*lines, "", f"{len(study.figures)} figures, their data and the report are in {folder}"])


def _markdown(study: Study) -> str:
    command = "skerry paper"
    runs = f"Each point is the mean of {RUNS:,} runs, or {NEUTRAL_RUNS:,} for the neutral hub, with one standard error."
    if study.quick:
        command += " --quick"
        runs += f" This is the quick version, with as few as {FEWEST_RUNS} runs instead."
    lines = [
        "# Constable and McKane (2014), computed again",
        "",
        f"Written by `{command}`, Skerry {__version__}. {runs}",
        f"A point agrees if it lies within {TOLERANCE:.0%} of the theory plus four standard errors.",
        f"It can tell if those are at most {RESOLUTION:.0%} of the theory. A claim that no point can tell",
        "is not tested.",
        "",
        "| The paper says | Reproduced | We find |",
        "| --- | --- | --- |",
    ]
    for claim in study.claims:
        text, finding = (cell.replace("|", "\\|") for cell in (claim.text, claim.finding))  # a bar would end the cell
        lines.append(f"| {text} | {_IN_REPORT[claim.holds]} | {finding} |")
    lines += ["", "## Figures", ""]
    for name, caption in study.figures.items():
        lines += [f"![{caption}]({name}.png)", "", f"[PDF]({name}.pdf), [data]({name}.csv)", ""]
    lines += ["## What the paper withholds, and what we chose", "", "In each matrix, columns are sources.", ""]
    for choice in study.choices:
        lines += [choice, ""]
    return "\n".join(lines)
