"""Life cycles, one to a file. The file `death_birth.py` would be the cycle "death-birth"; it must define CYCLE."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ..errors import SkerryError, unknown
from ..generations import Generations
from ..life_cycle import Cycle

DEFAULT = "moran"


@cache
def names() -> list[str]:
    """Return the names of all life cycles, in alphabetical order."""
    return sorted(module.name.replace("_", "-") for module in iter_modules(__path__))


def is_name(value: object) -> bool:
    """Return whether a value names a life cycle, with hyphens or with underscores."""
    return isinstance(value, str) and value.replace("_", "-") in names()


def checked_name(name: object) -> str:
    """Return a user's name for a cycle as model files write it. Only the files of this folder can be named."""
    if not is_name(name):
        raise unknown("cycle", name, names())
    return str(name).replace("_", "-")


def named(name: str) -> Cycle | Generations:
    """Return the life cycle of this name."""
    module = import_module(f"{__name__}.{checked_name(name).replace('-', '_')}")
    cycle = getattr(module, "CYCLE", None)
    if not isinstance(cycle, Cycle | Generations):
        raise SkerryError(f"the life cycle in {module.__name__} is missing; end that file with CYCLE = Cycle(...)")
    return cycle


def has_generations(name: str) -> bool:
    """Return whether the cycle replaces whole generations, and so may be diploid."""
    return isinstance(named(name), Generations)
