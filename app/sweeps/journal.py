"""The file in which a sweep saves itself as it goes: a line of JSON that describes it, then one for each point."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import NamedTuple, TypedDict, cast

import numpy as np
from filelock import FileLock, Timeout

from ...model import __version__, entries, output
from ...model.builders.definition import AnyModel
from ...model.errors import SkerryError
from ...model.files import model_file, model_text
from ...model.files.data.content import Text
from .result import KEPT, Row

FORMAT, FORMAT_VERSION = "skerry-sweep", 2


class SweepOptions(TypedDict):
    """The options of `sweep` that affect its results."""

    order: int | None
    method: str
    runs: int | None
    max_time: float | None


class Plan(TypedDict):
    """The record of all that decides a sweep's results. The initial state and the grid are exact, as text."""

    version: int  # of the format; a sweep keeps the one that it began with
    title: str
    model: str  # as a model file
    start: dict[str, str | list[str]]
    over: dict[str, list[str]]
    using: list[str]
    options: SweepOptions
    seed: int


class Saved(NamedTuple):
    """The plan, the finished points by their number, and the lines of the file that could not be used."""

    plan: Plan
    done: dict[int, Row]
    damaged: list[int]


_SINGLE_PRECISION = 2e-7
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)  # as reading such JSON raises


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a journal for one sweep. The system frees the lock when the process ends, however it ends."""
    target = Path(os.path.realpath(output.require_writable(path)))
    lock = FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    with output.naming(path):
        try:
            lock.acquire()
        except Timeout:
            raise SkerryError(f"another sweep is writing {path}; wait for it to end, or name another file") from None
    try:
        yield
    finally:
        with suppress(OSError):  # first, as filelock then tells a latecomer that its file has gone
            os.unlink(lock.lock_file)
        lock.release()


def is_blank(path: Path) -> bool:
    return not path.exists() or path.stat().st_size == 0


def read(path: Path) -> Saved:
    """Read a journal. A damaged line costs only its point, and a last line that a kill cut short is passed over."""
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    head, *lines = path.read_bytes().split(b"\n")
    plan = _plan(head, path)
    done: dict[int, Row] = {}
    damaged, disputed = [], set()
    for number, line in enumerate(lines, 2):
        entry = _point(line, plan)
        if entry is None:
            if line.strip() and number <= len(lines):
                damaged.append(number)
        elif done.setdefault(*entry) != entry[1]:  # two sweeps have written it, and either may be the wrong one
            damaged.append(number)
            disputed.add(entry[0])
    return Saved(plan, {point: row for point, row in done.items() if point not in disputed}, damaged)


def _plan(line: bytes, path: Path) -> Plan:
    with suppress(*_MALFORMED):
        head = json.loads(line)
        if head["format"] == FORMAT and head["version"] in range(1, FORMAT_VERSION + 1):
            described = head["sweep"] | {"version": head["version"]}
            return cast(Plan, {key: described[key] for key in Plan.__annotations__})
    raise SkerryError(
        f"{path.name} is not a saved sweep of version {FORMAT_VERSION} or less, or its first line is damaged; "
        "upgrade Skerry if a later one wrote it, or else move it away to start afresh"
    )


def _point(line: bytes, plan: Plan) -> tuple[int, Row] | None:
    """Return the number and the values of a point, or None unless it is in the grid and has all its verbs' values."""
    with suppress(*_MALFORMED):
        entry = json.loads(line)
        point, row = entry["point"], entry["values"]
        numbers = [row[f"{verb}_{key}"] for verb in plan["using"] for key in KEPT[verb]]
        is_complete = isinstance(row["warnings"], str) and all(isinstance(x, int | float | None) for x in numbers)
        if is_complete and isinstance(point, int) and 0 <= point < prod(map(len, plan["over"].values())):
            return point, row
    return None


def has_model(plan: Plan, model: AnyModel, path: Path) -> bool:
    """Return whether a plan holds this model in an earlier format, whose fractions may be rounded otherwise."""
    text = str(plan["model"])
    if text.startswith(f"format = {model_file.FORMAT}") or "cloning" in plan["over"]:  # which then had another meaning
        return False
    stored = model_file.read(Text(path.name, text.encode()), path.parent, {})
    tables = [model_text.table_of(each) for each in (stored, model)]
    fractions = []
    for table in tables:
        table.pop("changes", None)
        if "mutant_in" not in plan["start"]:
            table.pop("mutant_size", None)
        table["parameters"] = {"cloning": 0, **table.get("parameters", {})}
        own = [*(link.pop("share") for link in table.get("links", ())), *table.pop("birth", ())]
        fractions.append(entries.vector(own, len(own), "the stored model"))
    if tables[0] != tables[1] or len(fractions[0]) != len(fractions[1]):
        return False
    are_close = np.isclose(entries.floats(fractions[0]), entries.floats(fractions[1]), rtol=_SINGLE_PRECISION, atol=0)
    return bool(np.all(are_close | (fractions[0] == fractions[1])))


def repair(path: Path, saved: Saved) -> None:
    """Drop any line that is damaged or cut short, so that points can be added."""
    if saved.damaged or not path.read_bytes().endswith(b"\n"):
        _write(path, saved.plan, saved.done)


def _write(path: Path, plan: Plan, done: dict[int, Row]) -> None:
    sweep = dict(plan)
    head = {"format": FORMAT, "version": sweep.pop("version"), "skerry": __version__, "sweep": sweep}
    output.write(path, "".join([json.dumps(head) + "\n", *map(_line, done, done.values())]))


def add(path: Path, plan: Plan, point: int, values: Row) -> None:
    """Append a point to the journal, which is created only once there is something to keep."""
    if is_blank(path):
        _write(path, plan, {})
    with output.naming(path), path.open("a", encoding="utf-8", newline="") as file:
        file.write(_line(point, values))
        file.flush()
        os.fsync(file.fileno())


def _line(point: int, values: Row) -> str:
    return json.dumps({"point": point, "values": values}) + "\n"
