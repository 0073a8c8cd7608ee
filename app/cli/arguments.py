"""The arguments of the command line: shared options, small notations, and the groups for a model and an initial state.

typer reads each option's type and help from its annotation. A group is a function: its parameters are what the user
types, and its result is what a verb receives.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer
from typer import Argument
from typer.models import OptionInfo

from ...model.errors import SkerryError, quoted, unknown
from ..progress import reporter


def option(
    text: str,
    *names: str,
    metavar: str | None = None,
    panel: str | None = None,
    parser: Callable[[str], object] | None = None,
) -> OptionInfo:
    """Declare an option. Without `names`, the flag is named after the parameter. `panel` is its heading in the help."""
    info: OptionInfo = typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, parser=parser
    )
    return info


def count(text: str) -> int:
    """Parse a whole number, which may have an exponent."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if 1e18 < float(text) and text[-1].isdigit():
            raise typer.BadParameter(f"{text!r} is far too many; write a number such as 500 or 1e4")
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"{text!r} is not a whole number; write one such as 500 or 1e4")


Json = Annotated[bool, option("Print one JSON object; notes go to standard error.", "--json")]
Order = Annotated[
    int | None, option("The order in s of the paper's method (default 2), or of the refined one.", metavar="K")
]
_METHODS = "auto (default): the best of theory, the chain and a simulation. Or paper, refined, branching or unexpanded."
Method = Annotated[str | None, option(_METHODS, metavar="NAME")]
Checked = Annotated[str, option("paper (default), refined, branching, unexpanded or auto.", metavar="NAME")]
Reduction = Annotated[str, option("paper (default) or refined.", metavar="NAME")]
Digits = Annotated[int | None, option("Work to this many digits.", metavar="P")]
Runs = Annotated[int | None, option("The number of simulated runs, as in 500 or 1e4.", metavar="R", parser=count)]
Seed = Annotated[int | None, option("Makes the runs repeatable. Default: a new one, which is reported.", metavar="S")]
Threads = Annotated[int | None, option("Default: all cores.", metavar="J")]
MaxTime = Annotated[float | None, option("Stop a run at this time, in the unit of T, as unfinished.", metavar="T")]
Scheduler = Annotated[str | None, option("Run on the Dask cluster with this scheduler.", metavar="ADDRESS")]
Plot = Annotated[Path | None, option("Draw the results in a PNG, PDF or SVG file.", metavar="FILE")]
Output = Annotated[Path, option("The file to write.", "--out", "-o", metavar="FILE")]


if TYPE_CHECKING:
    from sympy import Expr


def one_or_list(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def assignments(texts: list[str], form: str) -> dict[str, str]:
    """Parse texts of the form NAME=VALUE. `form` is what an error tells the user to write."""
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = text.partition("=")
        name, value = name.strip(), value.strip()
        if not name or not value:
            raise SkerryError(f"cannot read {quoted(text)}; write {form}, without spaces")
        if name in values:
            raise SkerryError(f"{quoted(name)} is given twice; keep one")
        values[name] = value
    return values


def range_of(name: str, text: str) -> "list[str] | list[Expr]":
    """Parse the values of a parameter: FIRST:LAST:COUNT, with :log for equal ratios; or values with commas between."""
    from ...model.expressions import expression
    from ..sweeps.sweep import MAX_POINTS

    if ":" not in text:
        return text.split(",")
    parts = re.fullmatch("(?P<first>[^:]*):(?P<last>[^:]*):(?P<count>[0-9]{1,9})(?P<log>:log)?", text)
    if parts and int(parts["count"]) > MAX_POINTS:
        raise SkerryError(f"a sweep takes up to {MAX_POINTS:,} points; take fewer, or for theory use sk.evaluator")
    if parts is None or int(parts["count"]) < 2:
        raise SkerryError(f"cannot read {quoted(text)}; write FIRST:LAST:COUNT with a count from 2 to {MAX_POINTS:,}")
    first, last = expression(parts["first"], name), expression(parts["last"], name)
    steps = int(parts["count"]) - 1
    if not parts["log"]:
        return [first + (last - first) * k / steps for k in range(steps + 1)]
    if not (first.is_number and last.is_number and first * last > 0):
        raise SkerryError(f"a logarithmic range of {name} needs two numbers of one sign; change its ends")
    ratio = float(last / first)
    # A saved sweep resumes only on the same texts. They have twelve digits, which leaves a whole number whole.
    return [f"{float(first) * ratio ** (k / steps):.12g}" for k in range(steps + 1)]


if TYPE_CHECKING:
    from ...model.builders.definition import AnyModel


class InitialArguments(TypedDict):
    """The three ways to give an initial state, as the verbs in Python name them."""

    x0: str | list[str] | None
    n0: str | list[str] | None
    mutant_in: str | None


def _reading(text: str, metavar: str) -> OptionInfo:
    return option(text, metavar=metavar, panel="Reading a data file")


def model(
    name: Annotated[str, Argument(metavar="MODEL", help="A family, such as hub or two-deme, or a file.")],
    values: Annotated[
        list[str] | None, Argument(metavar="[NAME=VALUE]...", help="Values of parameters; the others stay symbols.")
    ] = None,
    cycle: Annotated[
        str | None, option("Such as moran or wright-fisher. Default: moran, or the file's own.", metavar="NAME")
    ] = None,
    ploidy: Annotated[
        int | None,
        option(
            "1, or under wright-fisher 2. Default: 1, or the file's own.",
            metavar="K",
        ),
    ] = None,
    source: Annotated[str | None, _reading("Which axis of a matrix is the source: rows or columns.", "AXIS")] = None,
    entries: Annotated[
        str | None,
        _reading(
            "forward (fractions of the source's offspring), backward (of the destination's parents), larval (the "
            "probability to settle), migrants (numbers per generation) or flow (amounts).",
            "MEANING",
        ),
    ] = None,
    remainder: Annotated[str | None, _reading("Where fractions do not sum to 1: stay or rescale.", "RULE")] = None,
    largest_component: Annotated[
        bool, option("Keep the largest strongly connected group.", "--largest-component", panel="Reading a data file")
    ] = False,
    undirected: Annotated[
        bool, option("Each listed link runs both ways.", "--undirected", panel="Reading a data file")
    ] = False,
    columns: Annotated[
        str | None, _reading("An edge list's source, destination and weight, by heading or number.", "A,B,W")
    ] = None,
    layout: Annotated[str | None, _reading("matrix, labelled, unlabelled, edges or msprime.", "NAME")] = None,
    table: Annotated[Path | None, _reading("Sizes and alpha by deme name. FILE:NAME for a sheet.", "FILE")] = None,
    key: Annotated[str | None, _reading("The column of that table that holds the names.", "COLUMN")] = None,
    sheet: Annotated[str | None, _reading("The sheet, matrix or graph, if the file has several.", "NAME")] = None,
    weight: Annotated[str | None, _reading("The attribute or column that holds the weights.", "NAME")] = None,
    time: Annotated[str | None, _reading("When to read a Demes model. Default 0.", "T")] = None,
    size_column: Annotated[str | None, _reading("The column of the table that holds the sizes.", "COLUMN")] = None,
    select: Annotated[
        list[str] | None, _reading("Keep these rows of an edge list, or slices of an array.", "NAME=VALUE")
    ] = None,
    pool: Annotated[str | None, _reading("Combine repeated edges, or slices: sum or mean.", "RULE")] = None,
    insist: Annotated[
        bool,
        option("Take the file as it stands, if a refusal offers it.", "--insist", panel="Reading a data file"),
    ] = False,
) -> "AnyModel":
    """Return the model that the command line names."""
    from ...model import cycles

    reading = {
        "source": source,
        "entries": entries,
        "remainder": remainder,
        "largest_component": largest_component,
        "undirected": undirected,
        "columns": None if columns is None else columns.split(","),
        "layout": layout,
        "table": table,
        "key": key,
        "sheet": sheet,
        "weight": weight,
        "time": time,
        "ploidy": ploidy,
        "size_column": size_column,
        "select": select,
        "pool": pool,
        "insist": insist,
    }
    reading = {flag: value for flag, value in reading.items() if value or (flag == "ploidy" and value is not None)}
    texts = assignments(values or [], "NAME=VALUE")
    parameters: dict[str, object] = {name: one_or_list(text) for name, text in texts.items()}
    if cycle is not None:
        if "cycle" in parameters:
            raise SkerryError("cycle is given twice; keep one")
        parameters["cycle"] = cycles.checked_name(cycle)
    return _family_or_file(name, parameters, reading)


def _family_or_file(name: str, parameters: dict[str, object], reading: dict[str, Any]) -> "AnyModel":
    """Build a family or load a file. `reading` holds the options that say how to read a data file."""
    from ...model.builders.families import FAMILIES

    family = FAMILIES.get(name.replace("_", "-"))
    if family is None:
        looks_like_a_path = re.search(r"[./\\]", name)
        if not Path(name).exists() and not looks_like_a_path:
            raise unknown("family or file", name, FAMILIES)
        return _from_file(name, parameters, reading)
    if "ploidy" in reading:
        parameters = {**parameters, "ploidy": reading.pop("ploidy")}
    if reading:
        flag = min(reading).replace("_", "-")
        raise SkerryError(f"--{flag} is for data files, and {name} is a family; leave it out")
    if Path(name).is_file():
        reporter.get().say(f"{name} is taken as the family; for the file of that name, write ./{name}")
    return family(**parameters)


def _from_file(name: str, parameters: dict[str, Any], reading: dict[str, Any]) -> "AnyModel":
    from ...model.files import options, storage

    life_cycle = {key: parameters.pop(key) for key in ("cycle", "ploidy") if key in parameters}
    clashes = {key: parameters.pop(key) for key in {*options.NAMES, "data", "parameters"} & parameters.keys()}
    if clashes and not storage.is_model_file(name):
        raise SkerryError(
            f"{min(clashes)} is an option; write --{min(clashes).replace('_', '-')} VALUE, or put a parameter of that "
            "name under [parameters] in a model file"
        )
    return storage.load(name, **life_cycle | reading, parameters=clashes, **parameters)


def initial_state(
    x0: Annotated[
        str | None,
        option("The frequency of A: 0.1 in all demes, or 0.1,0.3 by deme.", metavar="X", panel="Initial state"),
    ] = None,
    n0: Annotated[
        str | None,
        option(
            "The copies of A in each deme: 1,0. For reactions, by type: a=30,b=70.",
            metavar="COUNTS",
            panel="Initial state",
        ),
    ] = None,
    mutant_in: Annotated[
        str | None, option("The deme that holds the only A.", metavar="NAME", panel="Initial state")
    ] = None,
) -> InitialArguments:
    return InitialArguments(
        x0=one_or_list(x0) if x0 else x0,
        n0=one_or_list(n0) if n0 else n0,
        mutant_in=mutant_in,
    )
