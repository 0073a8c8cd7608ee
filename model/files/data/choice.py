"""Choosing among the sheets, matrices or graphs that one file holds."""

from collections.abc import Sequence
from typing import NamedTuple

from ...errors import SkerryError, listing, quoted


class Choice(NamedTuple):
    """What the user asks of a file.

    Attributes:
        name: The part that is wanted, if they say.
        how: How to say it, for messages.
        taken: A part that has been read for another purpose.
    """

    name: str | None = None
    how: str = "sheet (--sheet NAME)"
    taken: str | None = None

    def among(self, file: str, kinds: str, fitting: Sequence[str], others: Sequence[str] = ()) -> tuple[str, list[str]]:
        """The name of one of the fitting parts, and a phrase for the rest, which are ignored."""
        open_to_choice = [name for name in fitting if name != self.taken]
        if not (open_to_choice or self.name in fitting):
            found = f", only {listing([quoted(name) for name in others])}" if others else ""
            raise SkerryError(f"{file} has no {kinds} that can be used here{found}; add one, or name another file")
        if self.name is None and len(open_to_choice) > 1:
            names = listing([quoted(name) for name in open_to_choice], 30)
            raise SkerryError(f"{file} has several {kinds} ({names}); choose one with {self.how}")
        name = open_to_choice[0] if self.name is None else str(self.name)
        if name not in fitting:
            cause = "repeated" if any(other.startswith(f"{name}[") for other in fitting) else "unknown"
            raise SkerryError(
                f"the name {quoted(name)} is {cause} among the {kinds} of {file}; choose one of {listing(fitting, 30)}"
            )
        rest = [quoted(other) for other in (*open_to_choice, *others) if other != name]
        return name, [f"all but {quoted(name)}: {listing(rest, 30)}"] if rest else []
