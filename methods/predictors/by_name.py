"""The predictor that a user means by `method`, `order` and `digits`."""

from ...model.errors import SkerryError, unknown, whole_number
from .auto.auto import Auto
from .base import Predictor
from .registry import THEORIES


def default(order: int | None, digits: int | None = None) -> str:
    """Return the method that is meant where none is named: the paper's if it has an option, and otherwise auto."""
    return "auto" if order is None and digits is None else "paper"


def chosen(name: str | None, order: int | None, digits: int | None = None) -> tuple[type[Predictor], int | None]:
    """Return the predictor and its checked order."""
    name = default(order, digits) if name is None else name
    by_name: dict[str, type[Predictor]] = {Auto.name: Auto} | {each.name: each for each in THEORIES}
    if not isinstance(name, str) or name not in by_name:
        raise unknown("method", name, sorted(by_name))
    predictor = by_name[name]
    if order is not None and not predictor.orders:
        raise SkerryError(f"the {name} method has no order in s to choose; leave order out, or use paper or refined")
    if digits is not None and not predictor.orders:
        raise SkerryError(f"the {name} method works in doubles; leave digits out, or use paper, refined or exact")
    return predictor, None if order is None else whole_number(order, "order", predictor.orders[0], predictor.orders[-1])
