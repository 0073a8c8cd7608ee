"""The steps that several verbs share."""

from collections.abc import Iterable
from typing import Any

from ...methods.reduction import initial_states
from ...model import initial_state
from ...model.builders.definition import AnyModel, with_values
from ...model.description import Description
from ...model.entries import Integers


def for_fixation(model: AnyModel) -> Description:
    """Return the description of a model, and refuse one that has mutation or a parameter without a value."""
    description = with_values(model)
    description.require_fixation()
    return description


def initial_counts(
    model: Description, x0: object = None, n0: object = None, mutant_in: object = None
) -> tuple[Integers, tuple[str, ...]]:
    """Return the initial state in whole individuals, and a note if it had to be rounded."""
    return initial_states.counts(model, initial_state.from_arguments(model, x0, n0, mutant_in))


def common_fields(
    model: Description, T: Any, T_fixation: Any, generation: Any, notes: Iterable[str], warnings: Iterable[str]
) -> dict[str, Any]:
    """Return the fields that the results of `predict`, `exact` and `simulate` fill in the same way.

    `generation` is the length of one in the unit of T, and any of the three times may be None. The model's own notes
    come first, as does a warning if its history changes before absorption.
    """
    return {
        "model": model.title,
        "generations": None if T is None or generation is None else T / generation,
        "notes": (*model.notes, *notes),
        "warnings": (*model.warnings_before_fixation(T, T_fixation, generation), *warnings),
    }
