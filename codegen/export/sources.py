"""A model's coefficients, Q and T as a stand-alone Python, C99 or R file, or as Mathematica input.

`plan.py` settles what a stand-alone file holds, and each language has a file that writes it.
"""

import re
import textwrap

from ...model import __version__
from ...model.errors import unknown
from ...symbolic.derivation import Steps
from . import c, mathematica, python, r
from .plan import plan_for

_STAND_ALONE = {"python": python.source, "c": c.source, "r": r.source}
TARGETS = (*_STAND_ALONE, "mathematica")

_MAX_TITLE = 300  # characters
_COMMENT_WIDTH = 100


def export(steps: Steps, target: str) -> str:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    origin = _origin(steps.model.title, target)
    if target == "mathematica":
        return mathematica.notebook(steps, origin)
    write = _STAND_ALONE[target]
    return "\n".join(write(plan_for(steps, origin))) + "\n"


def _origin(title: str, target: str) -> list[str]:
    """The lines that say where a file comes from. The title is the user's, and must not be able to end a comment."""
    inert_title = re.sub(r"[^ \w.,=+/-]", "_", title, flags=re.ASCII)[:_MAX_TITLE]
    origin = f"Written by Skerry {__version__} for: {inert_title}. `skerry export MODEL --to {target}` writes it again."
    return textwrap.wrap(origin, _COMMENT_WIDTH)
