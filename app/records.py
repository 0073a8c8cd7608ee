"""Frozen results that show themselves in a terminal, in Jupyter and as JSON."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from .tables import Table, aligned

PRIVATE = {"json": False}  # marks a field that is too large for JSON and for display


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Values(Mapping[str, Any]):
    """A record whose fields can also be looked up by key, as in its JSON."""

    def _keys(self) -> list[str]:
        names = (each.name for each in fields(self) if each.metadata.get("json", True))
        return [name for name in names if not name.startswith("_")]

    def __getitem__(self, key: str) -> Any:
        if key not in self._keys():
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys())

    def __len__(self) -> int:
        return len(self._keys())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and plain(self, 50) == plain(other, 50)

    def __repr__(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.items())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Values):
    """The result of a verb. `notes` say how the input was read and used; `warnings` where not to trust a number."""

    model: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _digits: int | None = field(default=None)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object. A number that is infinite or undefined is null."""
        return dict(plain(self, self._digits))

    def _tables(self) -> list[Table]:
        """Return the tables of the report."""
        raise NotImplementedError

    def _show(self, value: object) -> str:
        return shown(value, self._digits)

    def __repr__(self) -> str:
        paragraphs = [self.model, *map(aligned, self._tables())]
        remarks = [f"note: {note}" for note in self.notes] + [f"warning: {warning}" for warning in self.warnings]
        if remarks:
            paragraphs.append("\n".join(remarks))
        return "\n\n".join(paragraphs)

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(self.model)}</p>"]
        for header, *rows in self._tables():
            lines = [_html_row(header, "th"), *(_html_row(row, "td") for row in rows)]
            parts.append(f"<table>{''.join(lines)}</table>")
        parts += [f"<p>Note: {html.escape(note)}</p>" for note in self.notes]
        parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        return "".join(parts)


def tables_of(result: Result) -> list[Table]:
    """Return the tables of a result's report. This is not a method, since public methods are promises to users."""
    return result._tables()  # noqa: SLF001


def _html_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells) + "</tr>"


def shown(value: object, digits: int | None = None) -> str:
    """Return a value as a report prints it. `digits` applies to mpmath numbers."""
    if value is None:
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, mpmath.mpf):
        return str(mpmath.nstr(value, digits or 6))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def plain(value: object, digits: int | None) -> Any:
    """Return a value in JSON's types. mpmath numbers become strings of `digits` digits, and exact numbers strings."""
    if isinstance(value, Mapping):
        return {key: plain(item, digits) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, digits) for item in value]
    if isinstance(value, mpmath.mpf):
        return mpmath.nstr(value, digits or 17, strip_zeros=False) if mpmath.isfinite(value) else None
    if isinstance(value, sp.Basic):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
