"""Warnings about estimated errors."""

from .reduction.validity import TOLERATED, Measures

TRY_AUTO = "; try --method auto"


def warnings(measures: Measures, cause: str, remedy: str = TRY_AUTO) -> list[str]:
    """Return a warning for Q and for T, if its estimated error is too large or is not known."""
    found = []
    for name, error in (("Q", measures.Q_error), ("T", measures.T_error)):
        if error is None:
            found.append(f"{name} has no error estimate for this model{remedy}")
        elif error > TOLERATED:
            found.append(f"{may_be_off(name, error)}: {cause}{remedy}")
    return found


def may_be_off(name: str, error: float) -> str:
    size = f"about {error:.0%}" if error < 1 else "a factor of two or more"
    return f"{name} may be off by {size}"
