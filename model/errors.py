"""The exceptions that users see, and helpers that word their messages."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral


class SkerryError(ValueError):
    """The error for input that Skerry cannot use. The message names the cause and the remedy."""


class NoDiffusion(SkerryError):
    """The error for a valid model that the reduction does not apply to.

    The exact chain and the simulator may still take it.
    """


def listing(items: Sequence[object], most: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" and "2,000 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def quoted(text: object, most: int = 60) -> str:
    """Quote a user's text for a message: short, on one line, free of control characters."""
    clean = "".join(c if c.isprintable() else " " for c in str(text)[: most + 1])
    return f'"{clean}"' if len(clean) <= most else f'"{clean[:most]}..."'


def unknown(noun: str, name: object, valid: Iterable[str]) -> SkerryError:
    """Return the error for a name that is not among the valid ones."""
    choices = list(valid)
    close = get_close_matches(str(name)[:60], choices[:1000], n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return SkerryError(f"unknown {noun} {quoted(name)}{hint}; the valid ones are: {listing(choices, 30)}")


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """Return the value of an option that must be an integer from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    supplied = f"the text {quoted(value)}" if isinstance(value, str) else value
    raise SkerryError(f"{name} is {supplied}; it must be a whole number from {least:,} to {most:,}")
