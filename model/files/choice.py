"""Choosing among the sheets, matrices or graphs that one file holds."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import SkerryError, listing, quoted, unknown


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
        if self.name is not None:
            if str(self.name) not in fitting:
                raise unknown(f"name among the {kinds} of {file}:", self.name, fitting)
            name = str(self.name)
        elif len(open_to_choice) == 1:
            (name,) = open_to_choice
        elif open_to_choice:
            names = listing([quoted(name) for name in open_to_choice], 30)
            raise SkerryError(f"{file} has several {kinds} ({names}); choose one with {self.how}")
        else:
            found = f", only {listing([quoted(name) for name in others])}" if others else ""
            raise SkerryError(f"{file} has no {kinds} that can be used here{found}; add one, or name another file")
        rest = [quoted(other) for other in (*open_to_choice, *others) if other != name]
        return name, [f"all but {quoted(name)}: {listing(rest, 30)}"] if rest else []
