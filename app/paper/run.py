"""Runs the whole reproduction."""

from pathlib import Path

from ...model import output
from . import balance, hubs, neutral, report, selection, single_deme
from .study import Study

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
    """Write the figures, their data and report.md into the folder. Returns a summary."""
    folder.mkdir(parents=True, exist_ok=True)
    report_path = output.require_writable(folder / "report.md")
    study = Study(folder, quick)
    for part in _PARTS:
        part(study)
    output.write(report_path, report.markdown(study))
    return report.summary(study)
