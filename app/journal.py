"""The file in which a sweep saves itself as it goes: a line of JSON that describes it, then one for each point."""

import json
import os
from pathlib import Path
from typing import TypedDict, cast

from ..model import VERSION
from ..model.errors import SkerryError
from ..model.files import storage
from .sweep_result import Row

FORMAT, FORMAT_VERSION = "skerry-sweep", 2


class Options(TypedDict):
    order: int | None
    method: str
    runs: int | None
    max_time: float | None


class Plan(TypedDict):
    """All that decides a sweep's results, as it stands in the file. The start and the grid are exact, as text."""

    version: int  # of the format; a sweep keeps the one that it began with
    title: str
    model: str  # as a model file
    start: dict[str, str | list[str]]
    over: dict[str, list[str]]
    using: list[str]
    options: Options
    seed: int


def read(path: Path) -> tuple[Plan, dict[int, Row]]:
    """The plan and the finished points. A last line that was cut short is left out."""
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    try:
        first, *rest = (json.loads(line) for line in path.read_bytes().split(b"\n")[:-1] if line.strip())
        if first["format"] != FORMAT:
            raise ValueError
        if first["version"] not in range(1, FORMAT_VERSION + 1):
            raise SkerryError(
                f"{path.name} has version {first['version']} of the sweep format; upgrade Skerry to read it"
            )
        described = first["sweep"] | {"version": first["version"]}
        plan = cast(Plan, {key: described[key] for key in Plan.__annotations__})
        return plan, {int(line["point"]): dict(line["values"]) for line in rest}
    except SkerryError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise SkerryError(f"{path.name} is not a saved sweep, or is damaged; move it away to start afresh") from None


def _begin(path: Path, plan: Plan) -> None:
    sweep = dict(plan)
    head = {"format": FORMAT, "version": sweep.pop("version"), "skerry": VERSION, "sweep": sweep}
    storage.write(path, json.dumps(head) + "\n")


def mend(path: Path) -> None:
    """Drop a last line that a kill cut short."""
    os.truncate(path, path.read_bytes().rfind(b"\n") + 1)


def add(path: Path, plan: Plan, point: int, values: Row) -> None:
    """The file is made only once there is something to keep."""
    if not path.exists():
        _begin(path, plan)
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps({"point": point, "values": values}) + "\n")
        file.flush()
        os.fsync(file.fileno())
