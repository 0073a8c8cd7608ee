"""What the command line prints. Users' text is never read as markup."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..progress import Reporter, working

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
    """Without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say(label: str, message: str, stderr: bool = True) -> None:
    """An "error", a "warning" or a "note"."""
    _console(stderr).print(_labelled(label, message))


def _labelled(label: str, message: str) -> Text:
    return Text.assemble((f"{label}: ", _LABEL_STYLES[label]), clean(message))


def model_notes(model: "AnyModel") -> None:
    """How the input was read, for the verbs that have no result to say so."""
    from ...model.builders.definition import description_of

    for note in description_of(model).notes:
        say("note", note)


class Bars(Reporter):
    """Progress bars on standard error, if that is a terminal."""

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


def report(result: "Result", as_json: bool) -> None:
    """A result: first how the input was read, then its tables, then notes and warnings."""
    from ...codegen.digits import all_digits
    from ..records import tables_of

    with all_digits():
        if as_json:
            print(json.dumps(result.to_dict(), allow_nan=False))
            notes = result.notes
        else:
            notes = _heading(result.model, result.notes)
            for header, *rows in tables_of(result):
                _table(header, rows)
    for note in notes:
        say("note", note, stderr=as_json)
    for warning in result.warnings:
        say("warning", warning, stderr=as_json)


@contextmanager
def reporting(result: "Result", as_json: bool) -> Iterator[None]:
    """Report a result after the block has saved it, and also if it could not: then this is the only copy."""
    try:
        yield
    finally:
        report(result, as_json)


def _heading(title: str, notes: tuple[str, ...]) -> tuple[str, ...]:
    """Print the model's title, below the note on how its file was read, if any. Returns the notes that remain."""
    console = _console()
    if notes and " read as " in notes[0]:
        console.print(clean(notes[0]))
        notes = notes[1:]
    console.print(clean(title), style="bold")
    console.print()
    return notes


def _table(header: list[str], rows: list[list[str]]) -> None:
    if len(rows) > _MOST_FOLDED:
        _long_table(header, rows)
        return
    table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0), header_style="bold underline")
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text(clean(cell)) for cell in row))
    console = _console()
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip())  # rich pads each line to the width of the table
    print()


def _long_table(header: list[str], rows: list[list[str]]) -> None:
    """Of numbers, which need no folding. rich would take minutes over it."""
    lines = [[clean(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
    print()


def derivation(derived: "Derivation", refined: bool, as_json: bool) -> None:
    """A derivation: its closed forms section by section, then its notes."""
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
        notes = _heading(steps.model.title, derived.notes)
        for title, lines in sections.items():
            _console().print(title, style="bold underline")
            for line in lines:
                print(f"  {clean(line)}")
            print()
    for note in notes:
        say("note", note, stderr=as_json)
