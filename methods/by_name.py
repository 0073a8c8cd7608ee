"""The methods that `predict` can be asked for. A new one is a file beside this, and a line here."""

from ..model.errors import SkerryError, unknown, whole_number
from . import auto, branching, paper, refined, unexpanded
from .estimate import Method

METHODS: dict[str, Method] = {
    "auto": auto,
    "paper": paper,
    "refined": refined,
    "branching": branching,
    "unexpanded": unexpanded,
}


def chosen(name: str | None, order: int | None, digits: int | None = None) -> str:
    """Return the method that is meant: the one that is named, the paper's if it has an option, and otherwise auto."""
    if name is not None:
        return name
    return "auto" if order is None and digits is None else "paper"


def method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


def checked_order(name: str, order: int | None) -> int | None:
    orders = method(name).ORDERS
    if order is not None and not orders:
        raise SkerryError(f"the {name} method has no order in s to choose; leave order out, or use paper or refined")
    return None if order is None else whole_number(order, "order", orders[0], orders[-1])


def require_digits(name: str) -> None:
    if not method(name).ORDERS:
        raise SkerryError(f"the {name} method works in doubles; leave digits out, or use paper, refined or exact")
