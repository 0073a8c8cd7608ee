"""The file in which a sweep saves itself as it goes: a line of JSON that describes it, then one for each point."""

import json
import os
from pathlib import Path
from typing import Any

from ..model import VERSION
from ..model.errors import SkerryError
from ..model.files import storage

FORMAT, FORMAT_VERSION = "skerry-sweep", 1


def read(path: Path) -> tuple[dict[str, Any], dict[int, dict[str, Any]]]:
    """The description and the finished points. A last line that was cut short is left out."""
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    try:
        first, *rest = (json.loads(line) for line in path.read_bytes().split(b"\n")[:-1] if line.strip())
        if first["format"] != FORMAT:
            raise ValueError
        if first["version"] != FORMAT_VERSION:
            raise SkerryError(
                f"{path.name} has version {first['version']} of the sweep format; upgrade Skerry to read it"
            )
        plan = {key: first["sweep"][key] for key in ("title", "model", "start", "over", "using", "options", "seed")}
        return plan, {int(line["point"]): dict(line["values"]) for line in rest}
    except SkerryError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise SkerryError(f"{path.name} is not a saved sweep, or is damaged; move it away to start afresh") from None


def begin(path: Path, plan: dict[str, Any]) -> None:
    storage.write(
        path, json.dumps({"format": FORMAT, "version": FORMAT_VERSION, "skerry": VERSION, "sweep": plan}) + "\n"
    )


def mend(path: Path) -> None:
    """Drop a last line that a kill cut short."""
    os.truncate(path, path.read_bytes().rfind(b"\n") + 1)


def add(path: Path, point: int, values: dict[str, Any]) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps({"point": point, "values": values}) + "\n")
        file.flush()
        os.fsync(file.fileno())
