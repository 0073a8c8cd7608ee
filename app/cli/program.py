"""The `skerry` program: how it starts, how a verb is registered, and how a verb ends when something goes wrong."""

import gc
import inspect
import io
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

import typer

from ...model import __version__
from ...model.errors import SkerryError
from ..cluster import ClusterFailure
from ..progress import Interrupted, reporter
from . import outputs, terminal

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


def verb(*groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Register a command that takes these groups of arguments, and receives their results as its first arguments.

    The first group, if there is any, is `arguments.model`. If the work is cut short, what was done is reported.
    """

    def register(command: Command) -> Command:
        own = _parameters_of(command)[len(groups) :]

        @wraps(command)
        @_in_the_terminal()
        def run(**typed: Any) -> None:
            options = _values_for(own, typed)
            if not groups:
                return command(**options)
            outputs.require_writable(options)
            model, *others = (group(**_values_for(_parameters_of(group), typed)) for group in groups)
            outputs.protect_inputs(typed["name"], model, options)
            try:
                command(model, *others, **options)
            except (Interrupted, ClusterFailure) as stop:
                if stop.result:
                    terminal.report(stop.result, model, options.get("as_json", False))
                raise

        # typer reads the signature. As keywords, parameters without a default may follow those with one.
        in_help_order = own + [parameter for group in reversed(groups) for parameter in _parameters_of(group)]
        keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in in_help_order]
        vars(run)["__signature__"] = inspect.Signature(keywords)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
        return app.command()(run)

    return register


def _parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _values_for(parameters: list[inspect.Parameter], typed: dict[str, Any]) -> dict[str, Any]:
    return {parameter.name: typed[parameter.name] for parameter in parameters}


@contextmanager
def _in_the_terminal() -> Iterator[None]:
    """Show progress bars, and end with the status 2 and one message on bad input, or with 130 on Ctrl-C."""
    token = reporter.set(terminal.Bars())
    try:
        yield
    except BrokenPipeError:  # the reader has gone, as `head` does, and Python would fail again on flushing at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SkerryError, OSError, MemoryError) as error:
        terminal.say("error", str(error) or "there is not enough memory; use a smaller model")
        raise typer.Exit(_BAD_INPUT) from None
    except KeyboardInterrupt:
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        reporter.reset(token)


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
