"""The options that several verbs share. typer reads each one's type and help from its annotation."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo


def option(
    text: str,
    *names: str,
    metavar: str | None = None,
    panel: str | None = None,
    parser: Callable[[str], object] | None = None,
) -> OptionInfo:
    """Without `names`, the flag is named after the parameter. `panel` is its heading in the help."""
    info: OptionInfo = typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, parser=parser
    )
    return info


def count(text: str) -> int:
    """A whole number, which may have an exponent."""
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
