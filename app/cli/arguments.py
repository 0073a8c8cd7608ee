"""The command line's shared options, and their meaning."""

import inspect
import os
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ...model.errors import SkerryError, listing, quoted, unknown
from ..progress import reporter

if TYPE_CHECKING:
    from ...model.definition import AnyModel


def option(text: str, *names: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def _reading(text: str, metavar: str) -> Any:
    return option(text, metavar=metavar, panel="Reading a data file")


Json = Annotated[bool, option("Print one JSON object; notes go to standard error.", "--json")]
Order = Annotated[
    int | None, option("The order in s. Default 2; for the refined method, the highest affordable.", metavar="K")
]
Method = Annotated[str, option("paper (default) or refined.", metavar="NAME")]
Digits = Annotated[int | None, option("Work to this many digits.", metavar="P")]
Runs = Annotated[int | None, option("The number of simulated runs.", metavar="R")]
Seed = Annotated[int | None, option("Makes the runs repeatable. Default: a new one, which is reported.", metavar="S")]
Threads = Annotated[int | None, option("Default: all cores.", metavar="J")]
MaxTime = Annotated[float | None, option("Stop a run at this time, in the unit of T, as unfinished.", metavar="T")]
Scheduler = Annotated[str | None, option("Run on the Dask cluster with this scheduler.", metavar="ADDRESS")]
Plot = Annotated[Path | None, option("Draw the results in a PNG, PDF or SVG file.", metavar="FILE")]


def model(
    name: Annotated[str, Argument(metavar="MODEL", help="A family, such as hub or two-deme, or a file.")],
    values: Annotated[
        list[str] | None, Argument(metavar="[NAME=VALUE]...", help="Values of parameters; the others stay symbols.")
    ] = None,
    cycle: Annotated[
        str | None, option("The life cycle. Default: moran, or the model file's own.", metavar="NAME")
    ] = None,
    source: Annotated[str | None, _reading("Which axis of a matrix is the source: rows or columns.", "AXIS")] = None,
    entries: Annotated[
        str | None,
        _reading(
            "forward (shares of the source's offspring), backward (of the destination's parents) or flow (amounts).",
            "KIND",
        ),
    ] = None,
    remainder: Annotated[str | None, _reading("Where shares do not sum to 1: stay or rescale.", "RULE")] = None,
    largest_component: Annotated[
        bool, option("Keep the largest strongly connected group.", "--largest-component", panel="Reading a data file")
    ] = False,
    layout: Annotated[str | None, _reading("matrix, labelled, unlabelled, edges or msprime.", "NAME")] = None,
    table: Annotated[Path | None, _reading("Sizes and alpha by deme name.", "FILE")] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.", "NAME")] = None,
    weight: Annotated[str | None, _reading("The attribute that holds a graph's weights.", "NAME")] = None,
    time: Annotated[str | None, _reading("When to read a Demes model. Default 0.", "T")] = None,
    ploidy: Annotated[int | None, _reading("Haploids per individual of a Demes model. Default 1.", "K")] = None,
    drift: Annotated[
        str | None, _reading("moran (default), or wright-fisher, which doubles a Demes model's sizes.", "NAME")
    ] = None,
) -> "AnyModel":
    options = {key: value for key, value in locals().items() if key not in ("name", "values", "cycle") and value}
    from ...model import cycles
    from ...model.families import FAMILIES
    from ...model.files import storage
    from ...model.files.formats import OPTIONS

    parameters: dict[str, Any] = {key: _listed(value) for key, value in assignments(values or [], "NAME=VALUE").items()}
    if cycle is not None:
        if "cycle" in parameters:
            raise SkerryError("cycle is given twice; keep one")
        parameters["cycle"] = cycles.checked_name(cycle)
    if family := FAMILIES.get(name.replace("_", "-")):
        if options:
            raise SkerryError(
                f"--{min(options).replace('_', '-')} is for data files, and {name} is a family; leave it out"
            )
        if Path(name).is_file():
            reporter.get().say(f"{name} is taken as the family; for the file of that name, write ./{name}")
        return family(**parameters)
    if not Path(name).exists() and not re.search(r"[./\\]", name):
        raise unknown("family or file", name, FAMILIES)
    if Path(name).suffix.lower() == ".toml":
        return storage.load(name, **options).subs(parameters)
    if clash := sorted(parameters.keys() & {*OPTIONS, "data"}):
        raise SkerryError(f"{listing(clash)} is not a parameter; to say how to read the file, write --{clash[0]} VALUE")
    return storage.load(name, **options, **parameters)


def start(
    x0: Annotated[
        str | None, option("The frequency of A: 0.1 in all demes, or 0.1,0.3 by deme.", metavar="X", panel="Start")
    ] = None,
    n0: Annotated[str | None, option("The number of A in each deme: 1,0.", metavar="COUNTS", panel="Start")] = None,
    mutant_in: Annotated[str | None, option("The deme that holds the only A.", metavar="NAME", panel="Start")] = None,
) -> dict[str, Any]:
    return {"x0": x0 and _listed(x0), "n0": n0 and _listed(n0), "mutant_in": mutant_in}


def taking(*groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of these functions, and pass it their results as its first arguments.

    The first is `model`.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = list(inspect.signature(command).parameters.values())[len(groups) :]
        shared = [inspect.signature(group).parameters for group in groups]

        @wraps(command)
        def run(**given: Any) -> None:
            named = given.get("name", "")
            results = [
                group(**{key: given.pop(key) for key in keys}) for group, keys in zip(groups, shared, strict=True)
            ]
            _protect_inputs(named, results[0], given)
            command(*results, **given)

        parameters = [
            p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *(p for keys in shared[::-1] for p in keys.values()))
        ]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def _protect_inputs(name: str, model: "AnyModel", options: dict[str, Any]) -> None:
    """No output may replace the file that was named, a file that it names in turn, or another output."""
    from ...model.definition import definition_of

    inputs = [path for path in (Path(name), *definition_of(model).files) if path.is_file()]
    written: dict[str, str] = {}
    for key in ("csv", "latex", "out", "plot"):
        if not (path := options.get(key)):
            continue
        if os.path.isfile(path) and any(source.samefile(path) for source in inputs):
            raise SkerryError(f"--{key} would overwrite the input {path}; name another file to write")
        if (other := written.setdefault(os.path.realpath(path), key)) != key:
            raise SkerryError(f"--{other} and --{key} both name {path}; give each a file of its own")


def _listed(value: str) -> str | list[str]:
    return value.split(",") if "," in value else value


def assignments(texts: list[str], form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise SkerryError(f"cannot read {quoted(text)}; write {form}, without spaces")
        if name in found:
            raise SkerryError(f"{quoted(name)} is given twice; keep one")
        found[name] = value
    return found


def grid(text: str, name: str) -> list[Any]:
    """FIRST:LAST:COUNT, with :log for equal ratios; or values with commas between."""
    from ...model.expressions import expression
    from ..sweep import MAX_POINTS

    parts = text.split(":")
    if len(parts) == 1:
        return list(text.split(","))
    geometric = parts[3:] == ["log"]
    if len(parts) != 3 + geometric or not re.fullmatch("[0-9]{1,9}", parts[2]) or not 2 <= int(parts[2]) <= MAX_POINTS:
        raise SkerryError(f"cannot read {quoted(text)}; write FIRST:LAST:COUNT with a count from 2 to {MAX_POINTS:,}")
    first, last, steps = expression(parts[0], name), expression(parts[1], name), int(parts[2]) - 1
    if not geometric:
        return [first + (last - first) * k / steps for k in range(steps + 1)]
    if not (first.is_number and last.is_number and first * last > 0):
        raise SkerryError(f"a logarithmic range of {name} needs two numbers of one sign; change its ends")
    return [f"{float(first) * float(last / first) ** (k / steps):.12g}" for k in range(steps + 1)]
