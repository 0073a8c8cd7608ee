"""The `skerry` program: how it starts, how a verb is registered, and how a verb ends when something goes wrong."""

import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from ...model import __version__
from ...model.errors import SkerryError
from ..cluster import ClusterFailure
from ..progress import Interrupted, reporter
from . import terminal

Command = Callable[..., None]

# Exit statuses
DISAGREEMENT = 1
_BAD_INPUT = 2
_INTERRUPTED = 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        print(f"skerry {__version__}")
        raise typer.Exit


@app.callback()
def _skerry(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Population genetics on networks of islands: skerry VERB MODEL NAME=VALUE ...

    MODEL is a file or a family: one-deme, two-deme, hub, island, ring, line, lattice, bipartite, generic.
    """


def verb(command: Command) -> Command:
    """Register a command. Bad input ends it with status 2, and Ctrl-C with 130 after showing what was done."""

    @wraps(command)
    def run(**given: Any) -> None:
        as_json = given.get("as_json", False)
        token = reporter.set(terminal.Bars())
        try:
            command(**given)
        except BrokenPipeError:
            _discard_output()
        except (SkerryError, OSError, MemoryError) as error:
            if isinstance(error, ClusterFailure) and error.result:
                terminal.report(error.result, as_json)
            terminal.say("error", str(error) or "there is not enough memory; use a smaller model")
            raise typer.Exit(_BAD_INPUT) from None
        except KeyboardInterrupt as stop:
            if isinstance(stop, Interrupted):
                terminal.report(stop.result, as_json)
            raise typer.Exit(_INTERRUPTED) from None
        finally:
            reporter.reset(token)

    return app.command()(run)


def _discard_output() -> None:
    """The reader has gone, as `head` does. Python would fail again when it flushes standard output at exit."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal's encoding lacks
    # The libraries' many lasting objects would be searched for garbage again and again, and once more at exit.
    gc.set_threshold(100_000)
    logging.disable(logging.ERROR)  # Dask logs tracebacks of the failures that we explain in a line
    try:
        app(prog_name="skerry")
    finally:
        gc.freeze()
