"""What the user says about how to read data. `storage.load` documents each option."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import cast

from .. import cycles, entries
from ..errors import SkerryError, quoted, unknown

CHOICES = {
    "source": ("rows", "columns"),
    "entries": ("forward", "backward", "flow"),
    "remainder": ("stay", "rescale"),
    "layout": ("matrix", "labelled", "unlabelled", "edges", "msprime"),
    "drift": ("moran", "wright-fisher"),
}
# Before these were options, a program could use them for parameters, and it still can: a lattice has columns.
ALSO_PARAMETERS = ("undirected", "columns", "key")


@dataclass(frozen=True, kw_only=True)
class Options:
    source: str | None = None
    entries: str | None = None
    remainder: str | None = None
    layout: str | None = None
    drift: str | None = None
    largest_component: bool = False
    undirected: bool = False
    columns: object = None
    table: object = None
    key: object = None
    sheet: str | None = None
    weight: str | None = None
    time: object = None
    ploidy: object = None
    cycle: str = cycles.DEFAULT

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise unknown(f"value of {name}", value, choices)
        if self.undirected not in (True, False):
            raise SkerryError(f"undirected is {quoted(self.undirected)}; it must be true or false, without quotes")
        if self.key is not None and self.table is None:
            raise SkerryError("key names a column of a table of demes, and there is none; give one with table")
        if self.columns is not None and self.layout not in (None, "edges", "msprime"):
            raise SkerryError(f"columns is for a list of edges, and the layout is {self.layout}; leave one out")

    @property
    def chosen_columns(self) -> list[str]:
        """The heading or number of the source, the destination and perhaps the weight; empty if none is chosen."""
        if self.columns is None:
            return []
        if entries.is_sequence(self.columns):
            chosen = [str(item).strip() for item in cast(Iterable[object], self.columns)]
        else:
            chosen = [item.strip() for item in str(self.columns).split(",")]
        if len(chosen) not in (2, 3) or not all(chosen):
            raise SkerryError(
                f"columns is {quoted(','.join(chosen))}; list the source, the destination and any weight, by heading "
                "or by number, as in --columns release,settle,p"
            )
        return chosen

    @property
    def lists_edges(self) -> bool:
        return self.layout == "edges" or self.columns is not None

    @property
    def takes_formulas(self) -> bool:
        """Whether a word in place of a number in a data file is a parameter. Otherwise it is a slip."""
        return self.entries == "backward" or self.layout == "msprime"


NAMES = tuple(field.name for field in fields(Options) if field.name != "cycle")
