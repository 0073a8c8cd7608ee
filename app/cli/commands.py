"""The command line. Each verb imports what it needs when it runs, so that --help is quick."""

import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ...model import VERSION
from ...model.errors import SkerryError, unknown
from ..cluster import ClusterFailure
from ..progress import Interrupted, reporter
from . import arguments
from .arguments import Digits, Json, MaxTime, Method, Order, Plot, Runs, Scheduler, Seed, Threads, option, taking

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Output = Annotated[Path, option("The file to write.", "--out", "-o", metavar="FILE")]

_LANGUAGES = {".py": "python", ".c": "c", ".r": "r", ".wl": "mathematica", ".m": "mathematica"}


def _version(asked: bool) -> None:
    if asked:
        print(f"skerry {VERSION}")
        raise typer.Exit


@app.callback()
def _skerry(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Population genetics on networks of islands: skerry VERB MODEL NAME=VALUE ...

    MODEL is a file or a family: one-deme, two-deme, hub, island, ring, line, lattice, bipartite, generic.
    """


def verb(command: Callable[..., None]) -> Callable[..., None]:
    """Register a command. Bad input ends it with status 2, and Ctrl-C with 130 after showing what was done."""

    @wraps(command)
    def run(**given: Any) -> None:
        from . import terminal

        token = reporter.set(terminal.Bars())
        try:
            command(**given)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (SkerryError, OSError, MemoryError) as error:
            if isinstance(error, ClusterFailure) and error.result:
                _show(error.result, given.get("as_json", False))
            terminal.say("error", str(error) or "there is not enough memory; use a smaller model")
            raise typer.Exit(2) from None
        except KeyboardInterrupt as stop:
            if isinstance(stop, Interrupted):
                _show(stop.result, given.get("as_json", False))
            raise typer.Exit(130) from None
        finally:
            reporter.reset(token)

    return app.command()(run)


def _show(result: Any, as_json: bool) -> None:
    from . import terminal

    terminal.report(result, as_json)


def _writable(*paths: Path | None) -> None:
    from ...model.files import storage

    for path in filter(None, paths):
        storage.require_writable(path)


@contextmanager
def _figure(path: Path | None, panels: int) -> Iterator[list[Any]]:
    """Axes whose figure is saved afterwards; none without a path. A bad path is refused before the work."""
    if path is None:
        yield []
        return
    from matplotlib.figure import Figure

    _writable(path)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise unknown("kind of picture", path.suffix, (".png", ".pdf", ".svg"))
    figure = Figure((5 * panels + 1.5, 4.5), dpi=150, layout="constrained")
    yield list(figure.subplots(1, panels, squeeze=False)[0])
    figure.savefig(path)


@verb
@taking(arguments.model)
def derive(
    model: Any,
    order: Order = None,
    method: Method = "paper",
    latex: Annotated[Path | None, option("Write the whole derivation as LaTeX.", metavar="FILE")] = None,
    fragment: Annotated[bool, option("Leave out the preamble, for \\input.", "--fragment")] = False,
    rename: Annotated[
        list[str] | None, option("The LaTeX for a symbol; may be repeated.", metavar="NAME=LATEX")
    ] = None,
    as_json: Json = False,
) -> None:
    """Derive the closed forms of a model."""
    from ...model.files import storage
    from .. import derive as verbs
    from . import terminal

    if method not in ("paper", "refined"):
        raise unknown("method", method, ("paper", "refined"))
    if not latex and (fragment or rename):
        raise SkerryError("--fragment and --rename shape the LaTeX; add --latex FILE")
    _writable(latex)
    derivation, refined = verbs.derive(model, 2 if order is None else order), method == "refined"
    names = arguments.assignments(rename or [], "NAME=LATEX")
    if latex:
        storage.write(latex, verbs.latex(derivation, names=names, fragment=fragment, refined=refined))
    terminal.derivation(derivation, refined, as_json)


@verb
@taking(arguments.model, arguments.start)
def predict(
    model: Any,
    start: dict[str, Any],
    order: Order = None,
    method: Method = "paper",
    digits: Digits = None,
    csv: Annotated[Path | None, option("Write u and one mutant's Q for each deme.", metavar="FILE")] = None,
    as_json: Json = False,
) -> None:
    """Fixation probability and time from the reduced diffusion."""
    from ..predict import predict
    from ..tabular import write_csv

    _writable(csv)
    result = predict(model, **start, order=order, method=method, digits=digits)
    if csv:
        write_csv(csv, [("deme", "u", "Q_mutant"), *zip(result.names, result.u, result.Q_mutant, strict=True)])
    _show(result, as_json)


@verb
@taking(arguments.model, arguments.start)
def exact(
    model: Any,
    start: dict[str, Any],
    digits: Digits = None,
    rational: Annotated[
        bool, option("Exact fractions, or functions of the parameters left without a value.", "--rational")
    ] = False,
    as_json: Json = False,
) -> None:
    """Fixation probability and time from the exact Markov chain."""
    from ..exact import exact

    _show(exact(model, **start, digits=digits, rational=rational), as_json)


@verb
@taking(arguments.model, arguments.start)
def simulate(
    model: Any,
    start: dict[str, Any],
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    max_time: MaxTime = None,
    precision: Annotated[
        float | None, option("Go on until Q and T have this relative standard error.", metavar="SHARE")
    ] = None,
    scheduler: Scheduler = None,
    csv: Annotated[Path | None, option("Write the outcome and time of each run.", metavar="FILE")] = None,
    as_json: Json = False,
) -> None:
    """Simulate the individuals exactly."""
    from ..simulate import simulate
    from ..tabular import write_csv

    _writable(csv)
    result: Any = None
    try:
        result = simulate(
            model,
            **start,
            runs=runs,
            seed=seed,
            threads=threads,
            max_time=max_time,
            precision=precision,
            scheduler=scheduler,
        )
    except (Interrupted, ClusterFailure) as stop:
        result = stop.result
        raise
    finally:
        if csv and result:
            outcomes = (("lost", "fixed", "unfinished")[k] for k in result.outcomes)
            write_csv(csv, [("outcome", "time"), *zip(outcomes, result.times, strict=True)])
    _show(result, as_json)


@verb
@taking(arguments.model, arguments.start)
def check(
    model: Any,
    start: dict[str, Any],
    order: Order = None,
    method: Method = "paper",
    digits: Digits = None,
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    max_time: MaxTime = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Compare the evaluator, mpmath, the exact chain and a simulation. Exits 1 if they disagree."""
    from ..check import check

    with _figure(plot, 2) as axes:
        simulation = {"runs": runs, "seed": seed, "threads": threads, "max_time": max_time, "scheduler": scheduler}
        result = check(model, **start, order=order, method=method, digits=digits, **simulation)  # type: ignore[arg-type]
        _show(result, as_json)
        for ax, quantity in zip(axes, "QT", strict=False):
            from ..plots import plot_check

            plot_check(result, quantity, ax)
    if not result.ok:
        raise typer.Exit(1)


@verb
@taking(arguments.model, arguments.start)
def sweep(
    model: Any,
    start: dict[str, Any],
    over: Annotated[
        list[str], option("s=0:0.1:21, N=10:1000:3:log or D=2,4,8; may be repeated.", metavar="NAME=RANGE")
    ],
    using: Annotated[
        str, option("Any of predict (default), exact and simulate, with commas.", "--with", metavar="VERBS")
    ] = "predict",
    out: Annotated[
        Path | None,
        option(
            "Write CSV. Work is saved in FILE.jsonl, from which the same command resumes.",
            "--out",
            "-o",
            metavar="FILE",
        ),
    ] = None,
    order: Order = None,
    method: Method = "paper",
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    max_time: MaxTime = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Run a grid of parameters."""
    from ..sweep import sweep

    _writable(out)
    grid = {name: arguments.grid(text, name) for name, text in arguments.assignments(over, "NAME=RANGE").items()}
    options: dict[str, Any] = {"order": order, "method": method, "runs": runs, "seed": seed, "threads": threads}
    options |= {"max_time": max_time, "scheduler": scheduler, "save": out and f"{out}.jsonl"}
    with _figure(plot, 2) as axes:
        result = sweep(model, **start, over=grid, using=using.replace(" ", "").split(","), **options)
        if out:
            result.to_csv(out)
        _show(result, as_json)
        for ax, quantity in zip(axes, "QT", strict=False):
            from ..plots import plot_sweep

            plot_sweep(result, quantity, ax=ax)


@verb
@taking(arguments.model)
def stationary(
    model: Any,
    bins: Annotated[int, option("Default 10.", metavar="K")] = 10,
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """The stationary distribution under mutation: mutation_to_A and mutation_to_B, or a process's own."""
    from ..stationary import stationary

    _show(stationary(model, bins=bins, runs=runs or 0, seed=seed, threads=threads), as_json)


@verb
@taking(arguments.model)
def export(
    model: Any,
    to: Annotated[
        str | None, option("python, c, r or mathematica. Default: by the file's suffix.", metavar="LANGUAGE")
    ] = None,
    out: Annotated[
        Path | None, option("The file to write. Default: standard output.", "--out", "-o", metavar="FILE")
    ] = None,
    order: Order = None,
) -> None:
    """Write the coefficients, Q and T as a stand-alone source file."""
    from ...model.files import storage
    from .. import derive as verbs

    if not (to := to or _LANGUAGES.get(out.suffix.lower() if out else "")):
        raise SkerryError("export needs a language; add --to python, c, r or mathematica")
    source = verbs.export(verbs.derive(model, 2 if order is None else order), to)
    _tell(model)
    storage.write(out, source) if out else print(source, end="")


def _tell(model: Any) -> None:
    from ...model.definition import description_of
    from . import terminal

    for note in description_of(model).notes:
        terminal.say("note", note)


@verb
@taking(arguments.model)
def save(model: Any, out: Output) -> None:
    """Write any model as a TOML model file."""
    from ...model.files import storage

    _tell(model)
    storage.save(model, out)


@verb
@taking(arguments.model)
def draw(
    model: Any, out: Output, colour: Annotated[str, option("u (default), or Q of one mutant.", metavar="BY")] = "u"
) -> None:
    """Draw the network in a PNG, PDF or SVG file."""
    from ..plots import plot_network

    _tell(model)
    with _figure(out, 1) as (ax,):
        plot_network(model, ax=ax, colour=colour)


@verb
def paper(
    out: Annotated[Path, option("The folder to write. Default: paper.", metavar="DIR")] = Path("paper"),
    quick: Annotated[bool, option("Few runs, for a look in under a minute.", "--quick")] = False,
) -> None:
    """Regenerate the figures of Constable and McKane (2014), and test its claims."""
    from ..paper.run import reproduce

    print(reproduce(out, quick))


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
