"""What the command line prints. Users' text is never read as markup."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from ..progress import Reporter, working
from ..tables import aligned

if TYPE_CHECKING:
    from ...model.builders.definition import AnyModel
    from ..records import Result
    from ..verbs.derivation import Derivation

_LABEL_STYLES = {"error": "bold red", "warning": "yellow", "note": "dim"}
_MOST_FOLDED = 2_000  # rows of a table that is fitted to the terminal


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 100_000  # so that lines in a file or a pipe are never folded
    return console


def clean(text: str) -> str:
    """Replace control characters, which a terminal would obey, with spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say(label: str, message: str, stderr: bool = True) -> None:
    """Print a message with the label "error", "warning" or "note"."""
    _console(stderr).print(_labelled(label, message))


def _labelled(label: str, message: str) -> Text:
    return Text.assemble((f"{label}: ", _LABEL_STYLES[label]), clean(message))


def model_notes(model: "AnyModel") -> None:
    """Print how the input was read, for the verbs that have no result to say so."""
    from ...model.builders.definition import description_of

    for note in description_of(model).notes:
        say("note", note)


class Bars(Reporter):
    """A reporter that shows progress bars on standard error, if that is a terminal."""

    def __init__(self) -> None:
        console = _console(stderr=True)
        columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
        self.progress = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
        )

    def say(self, message: str) -> None:
        self.progress.console.print(_labelled("warning", message))  # which puts it above the bars

    @contextmanager
    def task(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        task = self.progress.add_task(label, total=total)
        self.progress.start()
        try:
            yield lambda done: self.progress.update(task, completed=done)
        finally:
            self.progress.remove_task(task)
            if not self.progress.tasks and not self.progress.disable:
                self.progress.stop()


def report(result: "Result", model: "AnyModel", as_json: bool) -> None:
    """Print a result: first how the input was read, then its tables, then its notes and warnings."""
    from ...codegen.digits import all_digits
    from ..records import tables_of

    with all_digits():
        if as_json:
            print(json.dumps(result.to_dict(), allow_nan=False))
            notes = result.notes
        else:
            notes = _heading(result.model, result.notes, model)
            for table in tables_of(result):
                print(_table([list(map(clean, row)) for row in table]), end="\n\n")
    for note in notes:
        say("note", note, stderr=as_json)
    for warning in result.warnings:
        say("warning", warning, stderr=as_json)


@contextmanager
def reporting(result: "Result", model: "AnyModel", as_json: bool) -> Iterator[None]:
    """Report a result after the block has saved it, and also if it could not: then this is the only copy."""
    try:
        yield
    finally:
        report(result, model, as_json)


def _heading(title: str, notes: tuple[str, ...], model: "AnyModel") -> tuple[str, ...]:
    """Print the title, below the note on how the model's file was read, if any. Return the notes that remain."""
    from ...model.builders.definition import definition_of
    from ...model.builders.network_definition import NetworkDefinition
    from ...model.builders.reactions import ReactionsDefinition

    console, definition = _console(), definition_of(model)
    network = definition.on if isinstance(definition, ReactionsDefinition) else definition
    if notes and isinstance(network, NetworkDefinition) and notes[:1] == network.origin.notes[:1]:
        console.print(clean(notes[0]))
        notes = notes[1:]
    console.print(clean(title), style="bold", end="\n\n")
    return notes


def _table(cells: list[list[str]]) -> str:
    """Return a table that is folded to fit the terminal, unless it is so long that rich would take minutes."""
    if len(cells) > _MOST_FOLDED:
        return aligned(cells)
    header, *rows = cells
    columns = (Column(Text(title), overflow="fold") for title in header)
    table = Table(*columns, box=None, pad_edge=False, padding=(0, 2, 0, 0), header_style="bold underline")
    for row in rows:
        table.add_row(*map(Text, row))
    console = _console()
    with console.capture() as captured:
        console.print(table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())  # rich pads each line


def derivation(derived: "Derivation", refined: bool, as_json: bool) -> None:
    """Print a derivation: its closed forms section by section, and then its notes."""
    from ...codegen.digits import all_digits
    from ...codegen.document import summary
    from ..verbs.derivation import steps_of

    if as_json:
        with working("deriving"):
            fields = derived.to_dict(refined)
        print(json.dumps(fields))
        notes = derived.notes
    else:
        steps = steps_of(derived)
        with working("deriving"), all_digits():
            sections = summary.sections(steps, refined)
        notes = _heading(steps.model.title, derived.notes, derived.model)
        for title, lines in sections.items():
            _console().print(title, style="bold underline")
            for line in lines:
                print(f"  {clean(line)}")
            print()
    for note in notes:
        say("note", note, stderr=as_json)
