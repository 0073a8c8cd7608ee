"""The two groups of arguments that verbs take: the model, and the start.

Each group is a function. Its parameters are what the user types, and its result is what a verb receives.
"""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from typer import Argument
from typer.models import OptionInfo

from ...model.errors import SkerryError, unknown
from ..progress import reporter
from . import outputs, parsing
from .options import option
from .program import Command

if TYPE_CHECKING:
    from ...model.builders.definition import AnyModel


class Start(TypedDict):
    """The three ways to give a start, as the verbs in Python name them."""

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
        str | None, option("moran or wright-fisher. Default: moran, or the file's own.", metavar="NAME")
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
            "forward (shares of the source's offspring), backward (of the destination's parents), larval (the "
            "probability to settle), migrants (numbers per generation) or flow (amounts).",
            "KIND",
        ),
    ] = None,
    remainder: Annotated[str | None, _reading("Where shares do not sum to 1: stay or rescale.", "RULE")] = None,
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
    given = {flag: value for flag, value in reading.items() if value or (flag == "ploidy" and value is not None)}
    return _family_or_file(name, _model_parameters(values or [], cycle), given)


def _model_parameters(values: list[str], cycle: str | None) -> dict[str, object]:
    from ...model import cycles

    texts = parsing.assignments(values, "NAME=VALUE")
    parameters: dict[str, object] = {name: parsing.one_or_list(text) for name, text in texts.items()}
    if cycle is not None:
        if "cycle" in parameters:
            raise SkerryError("cycle is given twice; keep one")
        parameters["cycle"] = cycles.checked_name(cycle)
    return parameters


def _family_or_file(name: str, parameters: dict[str, object], reading: dict[str, Any]) -> "AnyModel":
    """`reading` holds the options that say how to read a data file."""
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


def start(
    x0: Annotated[
        str | None, option("The frequency of A: 0.1 in all demes, or 0.1,0.3 by deme.", metavar="X", panel="Start")
    ] = None,
    n0: Annotated[
        str | None,
        option(
            "The copies of A in each deme: 1,0. For reactions, by type: a=30,b=70.", metavar="COUNTS", panel="Start"
        ),
    ] = None,
    mutant_in: Annotated[str | None, option("The deme that holds the only A.", metavar="NAME", panel="Start")] = None,
) -> Start:
    return Start(
        x0=parsing.one_or_list(x0) if x0 else x0,
        n0=parsing.one_or_list(n0) if n0 else n0,
        mutant_in=mutant_in,
    )


def taking(*groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the arguments of these groups, and pass it their results as its first arguments.

    The first group is `model`.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            options = _values_for(own, given)
            outputs.require_writable(options)
            results = []
            for group in groups:
                results.append(group(**_values_for(_parameters_of(group), given)))
            outputs.protect_inputs(given["name"], results[0], options)
            command(*results, **options)

        own = _parameters_of(command)[len(groups) :]
        in_help_order = list(own)
        for group in reversed(groups):
            in_help_order += _parameters_of(group)
        _declare(run, in_help_order)
        return run

    return decorate


def _parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _values_for(parameters: list[inspect.Parameter], given: dict[str, Any]) -> dict[str, Any]:
    return {parameter.name: given[parameter.name] for parameter in parameters}


def _declare(command: Command, parameters: list[inspect.Parameter]) -> None:
    """Make typer see these parameters. As keywords, those without a default may follow those with one."""
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(command)["__signature__"] = inspect.Signature(keywords)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
