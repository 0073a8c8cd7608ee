"""The methods that `predict` can be asked for. A new one is a file beside this, and a line here."""

from ..model.errors import unknown, whole_number
from . import paper, refined
from .estimate import Method

METHODS: dict[str, Method] = {"paper": paper, "refined": refined}


def method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


def checked_order(name: str, order: int | None) -> int | None:
    orders = method(name).ORDERS
    return None if order is None else whole_number(order, "order", orders[0], orders[-1])
