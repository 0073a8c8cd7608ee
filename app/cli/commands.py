"""The verbs of the command line. A verb's docstring is its help. `skerry` imports each function on first use."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import skerry

from ...model import output
from ...model.errors import SkerryError, unknown
from ..cluster import ClusterFailure
from ..progress import Interrupted, working
from . import arguments, outputs, terminal
from .arguments import (
    Checked,
    Digits,
    InitialArguments,
    Json,
    MaxTime,
    Method,
    Order,
    Output,
    Plot,
    Reduction,
    Runs,
    Scheduler,
    Seed,
    Threads,
    option,
)
from .program import DISAGREEMENT, verb

if TYPE_CHECKING:
    from ...model.builders.definition import AnyModel

_METHODS = ("paper", "refined")
_LANGUAGES = {".py": "python", ".c": "c", ".r": "r", ".wl": "mathematica", ".m": "mathematica"}


@verb(arguments.model)
def derive(
    model: "AnyModel",
    order: Order = None,
    method: Reduction = "paper",
    latex: Annotated[Path | None, option("Write the whole derivation as LaTeX.", metavar="FILE")] = None,
    fragment: Annotated[bool, option("Leave out the preamble, for \\input.", "--fragment")] = False,
    rename: Annotated[
        list[str] | None, option("The LaTeX for a symbol; may be repeated.", metavar="NAME=LATEX")
    ] = None,
    as_json: Json = False,
) -> None:
    """Derive the closed forms of a model."""
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if not latex and (fragment or rename):
        raise SkerryError("--fragment and --rename shape the LaTeX; add --latex FILE")
    refined = method == "refined"
    names = arguments.assignments(rename or [], "NAME=LATEX")
    with working("deriving"):
        derivation = skerry.derive(model, order)
        document = skerry.latex(derivation, names=names, fragment=fragment, refined=refined) if latex else ""
    if latex:
        output.write(latex, document)
    terminal.derivation(derivation, refined, as_json)


@verb(arguments.model, arguments.initial_state)
def predict(
    model: "AnyModel",
    initial: InitialArguments,
    order: Order = None,
    method: Method = None,
    digits: Digits = None,
    csv: Annotated[Path | None, option("Write u and one mutant's Q for each deme.", metavar="FILE")] = None,
    as_json: Json = False,
) -> None:
    """Fixation probability and absorption time, by the best method that is affordable."""
    with working("predicting"):
        result = skerry.predict(model, **initial, order=order, method=method, digits=digits)
    with terminal.reporting(result, model, as_json):
        if csv:
            outputs.write_demes(csv, result)


@verb(arguments.model, arguments.initial_state)
def exact(
    model: "AnyModel",
    initial: InitialArguments,
    digits: Digits = None,
    rational: Annotated[
        bool, option("Exact fractions, or functions of the parameters left without a value.", "--rational")
    ] = False,
    as_json: Json = False,
) -> None:
    """Fixation probability and absorption time from the exact Markov chain."""
    result = skerry.exact(model, **initial, digits=digits, rational=rational)
    terminal.report(result, model, as_json)


@verb(arguments.model, arguments.initial_state)
def simulate(
    model: "AnyModel",
    initial: InitialArguments,
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    max_time: MaxTime = None,
    precision: Annotated[
        float | None, option("Go on until Q and T have this relative standard error.", metavar="FRACTION")
    ] = None,
    scheduler: Scheduler = None,
    csv: Annotated[Path | None, option("Write the outcome and time of each run.", metavar="FILE")] = None,
    as_json: Json = False,
) -> None:
    """Simulate the individuals exactly."""
    try:
        result = skerry.simulate(
            model,
            **initial,
            runs=runs,
            seed=seed,
            threads=threads,
            max_time=max_time,
            precision=precision,
            scheduler=scheduler,
        )
    except (Interrupted, ClusterFailure) as stop:
        if csv and stop.result:  # keep the runs that were done
            outputs.write_runs(csv, stop.result)
        raise
    with terminal.reporting(result, model, as_json):
        if csv:
            outputs.write_runs(csv, result)


@verb(arguments.model, arguments.initial_state)
def check(
    model: "AnyModel",
    initial: InitialArguments,
    order: Order = None,
    method: Checked = "paper",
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
    with outputs.fixation_figure(plot) as axes:
        result = skerry.check(
            model,
            **initial,
            order=order,
            method=method,
            digits=digits,
            runs=runs,
            seed=seed,
            threads=threads,
            max_time=max_time,
            scheduler=scheduler,
        )
        terminal.report(result, model, as_json)
        if plot:
            from ..plots import plot_check

            for quantity, ax in axes.items():
                plot_check(result, quantity, ax, model)
    if not result.ok:
        raise typer.Exit(DISAGREEMENT)


@verb(arguments.model, arguments.initial_state)
def sweep(
    model: "AnyModel",
    initial: InitialArguments,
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
    method: Method = None,
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    max_time: MaxTime = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Run a grid of parameters."""
    ranges = arguments.assignments(over, "NAME=RANGE")
    grid = {name: arguments.range_of(name, text) for name, text in ranges.items()}
    verbs = using.replace(" ", "").split(",")
    journal = f"{out}.jsonl" if out else None
    with outputs.fixation_figure(plot) as axes:
        result = skerry.sweep(
            model,
            **initial,
            over=grid,
            using=verbs,
            order=order,
            method=method,
            runs=runs,
            seed=seed,
            threads=threads,
            max_time=max_time,
            scheduler=scheduler,
            save=journal,
        )
        with terminal.reporting(result, model, as_json):
            if out:
                result.to_csv(out)
        for quantity, ax in axes.items():
            skerry.plot_sweep(result, quantity, ax=ax)


@verb(arguments.model)
def coalescence(
    model: "AnyModel",
    csv: Annotated[Path | None, option("Write the time and F_ST of each pair of demes.", metavar="FILE")] = None,
    as_json: Json = False,
) -> None:
    """Neutral coalescence times and F_ST for each pair of demes."""
    with working("coalescence times"):
        result = skerry.coalescence(model)
    with terminal.reporting(result, model, as_json):
        if csv:
            outputs.write_pairs(csv, result)


@verb(arguments.model)
def stationary(
    model: "AnyModel",
    bins: Annotated[int, option("Default 10.", metavar="K")] = 10,
    runs: Runs = None,
    seed: Seed = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """The stationary distribution under mutation: mutation_to_A and mutation_to_B, or a process's own."""
    with working("stationary distribution"):
        result = skerry.stationary(model, bins=bins, runs=runs or 0, seed=seed, threads=threads)
    terminal.report(result, model, as_json)


@verb(arguments.model)
def export(
    model: "AnyModel",
    to: Annotated[
        str | None, option("python, c, r or mathematica. Default: by the file's suffix.", metavar="LANGUAGE")
    ] = None,
    out: Annotated[
        Path | None, option("The file to write. Default: standard output.", "--out", "-o", metavar="FILE")
    ] = None,
    order: Order = None,
) -> None:
    """Write the coefficients, Q and T as a stand-alone source file."""
    language = to or _language_of(out)
    with working("deriving"):
        source = skerry.export(skerry.derive(model, order), language)
    terminal.model_notes(model)
    if out:
        output.write(out, source)
    else:
        print(source, end="")


def _language_of(path: Path | None) -> str:
    if path is None or path.suffix.lower() not in _LANGUAGES:
        raise SkerryError("export needs a language; add --to python, c, r or mathematica")
    return _LANGUAGES[path.suffix.lower()]


@verb(arguments.model)
def save(model: "AnyModel", out: Output) -> None:
    """Write any model as a TOML model file."""
    terminal.model_notes(model)
    skerry.save(model, out)


@verb(arguments.model)
def draw(
    model: "AnyModel",
    out: Output,
    colour: Annotated[str, option("u (default), or Q of one mutant.", metavar="BY")] = "u",
) -> None:
    """Draw the network in a PNG, PDF or SVG file."""
    terminal.model_notes(model)
    with working("drawing"), outputs.figure(out, panels=1) as (ax,):
        skerry.plot_network(model, ax=ax, colour=colour)


@verb()
def paper(
    out: Annotated[Path, option("The folder to write. Default: paper.", metavar="DIR")] = Path("paper"),
    quick: Annotated[bool, option("Few runs, for a look in under a minute.", "--quick")] = False,
) -> None:
    """Regenerate the figures of Constable and McKane (2014), and test its claims."""
    from ..paper.report import reproduce

    print(reproduce(out, quick))
