"""A model's coefficients, Q and T as a stand-alone Python, C99 or R file, or as Mathematica input.

`plan.py` settles what a stand-alone file holds, and `writer.py` writes that in the templates of a language.
"""

import re
import textwrap

from ...model import __version__
from ...model.errors import unknown
from ...symbolic.derivation import Steps
from . import c, mathematica, python, r, writer
from .plan import plan_for

_STAND_ALONE = {"python": python.LANGUAGE, "c": c.LANGUAGE, "r": r.LANGUAGE}
TARGETS = (*_STAND_ALONE, "mathematica")

_MAX_TITLE = 300  # characters
_COMMENT_WIDTH = 100


def export(steps: Steps, target: str) -> str:
    """Return the text of the file for a derivation, in the language `target`."""
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    origin = _origin(steps.model.title, target)
    if target == "mathematica":
        return mathematica.notebook(steps, origin)
    return writer.source(plan_for(steps, origin), _STAND_ALONE[target])


def _origin(title: str, target: str) -> list[str]:
    """Return the lines that say where a file comes from. The user's title must not be able to end a comment."""
    inert_title = re.sub(r"[^ \w.,=+/-]", "_", title, flags=re.ASCII)[:_MAX_TITLE]
    origin = f"Written by Skerry {__version__} for: {inert_title}. `skerry export MODEL --to {target}` writes it again."
    return textwrap.wrap(origin, _COMMENT_WIDTH)
