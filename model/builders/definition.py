"""The boundary between the models that users hold and the code inside.

Every attribute of a user's object is a promise to keep, so `Model`, `Process` and `Reactions` are thin. Each holds a
`Definition`, whose attributes are free to change, and the verbs ask this module for what lies behind a model.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic, NoReturn, Self, TypeVar

import sympy as sp

from ..caching import cached_property
from ..description import Description
from ..errors import SkerryError, listing
from ..expressions import shown


class Definition(ABC):
    """A model as it was given, with the values of its parameters apart, so that they can be changed again."""

    files: tuple[Path, ...] = ()  # the data that it was read from

    @abstractmethod
    def subs(self, values: Mapping[str, object]) -> Self:
        """Return a copy with these parameters set. The key "parameters" may hold more, such as one called `cycle`."""

    @abstractmethod
    def describe(self) -> Description:
        """Return the types, rules and placements that the later stages read."""

    @cached_property
    def description(self) -> Description:
        return self.describe()

    def __getstate__(self) -> dict[str, object]:
        """Leave the description out of a pickle, as its rules are in dummy symbols, which differ between processes."""
        return {name: value for name, value in vars(self).items() if name != "description"}


AnyDefinition = TypeVar("AnyDefinition", bound=Definition)


class Defined(Generic[AnyDefinition]):
    """The immutable base class of the models that users hold."""

    _definition: AnyDefinition

    def __init__(self, definition: AnyDefinition) -> None:
        vars(self)["_definition"] = definition

    def subs(self, values: Mapping[Any, object] | None = None, /, **named: object) -> Self:
        """Return a copy with these parameters set or changed. One named like an option goes in `parameters={...}`."""
        supplied = {str(name): value for name, value in (dict(values or {}) | named).items()}
        return holding(type(self), self._definition.subs(supplied))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that have no value yet."""
        return self._definition.description.parameters

    @property
    def D(self) -> sp.Expr:
        """The number of demes."""
        return self._definition.description.D

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each deme."""
        return self._definition.description.names

    @property
    def N(self) -> sp.Expr:
        """The unit of deme size."""
        return self._definition.description.N

    @property
    def s(self) -> sp.Expr:
        """The strength of selection."""
        return self._definition.description.s

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable; use model.subs({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __repr__(self) -> str:
        free = f"; symbols: {listing(self.parameters, 12)}" if self.parameters else ""
        return f"<{type(self).__name__}: {self._definition.description.title}{free}>"


AnyModel = Defined[Any]
Holder = TypeVar("Holder", bound=AnyModel)


def holding(model_class: type[Holder], definition: Definition) -> Holder:
    """Return the user's object for a definition."""
    model = model_class.__new__(model_class)
    Defined.__init__(model, definition)
    return model


def definition_of(model: Defined[AnyDefinition]) -> AnyDefinition:
    """Return the definition behind a user's model."""
    if not isinstance(model, Defined):
        raise SkerryError(f"a {type(model).__name__} is not a model; make one with a family, Model or load")
    return model._definition  # noqa: SLF001 - this module is the boundary


def description_of(model: AnyModel | Description) -> Description:
    """Return the description of a model, which is what every later stage reads."""
    if isinstance(model, Description):
        return model
    definition: Definition = definition_of(model)
    return definition.description


def with_values(model: AnyModel | Description) -> Description:
    """Return the description of a model for numerical work, and refuse it if a parameter has no value."""
    description = description_of(model)
    description.require_values()
    return description


def title_of(name: str, demes: sp.Expr, values: Mapping[str, sp.Expr], *more: str) -> str:
    """Return a line that names a model, its number of demes and the values of its parameters."""
    parts = [name, "1 deme" if demes == 1 else f"{demes} demes"]
    settings = [*(f"{key}={shown(value)}" for key, value in values.items()), *more]
    if settings:
        parts.append(" ".join(settings))
    return ", ".join(parts)
