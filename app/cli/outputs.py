"""The files that verbs write. A bad path is refused before any work is done."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...model import output
from ...model.errors import SkerryError, unknown
from ..progress import working
from ..tables import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...model.builders.definition import AnyModel
    from ..verbs.coalescence import Coalescence
    from ..verbs.predict import Prediction
    from ..verbs.simulate import Simulation

_OUTPUT_OPTIONS = ("csv", "latex", "out", "plot")
_PICTURES = (".png", ".pdf", ".svg")
_OUTCOMES = {0: "lost", 1: "fixed", 2: "extinct", -1: "unfinished"}


def require_writable(options: Mapping[str, Any]) -> None:
    """Refuse a file in a verb's options that cannot be written."""
    for option in _OUTPUT_OPTIONS:
        if options.get(option) is not None:
            output.require_writable(options[option])


def protect_inputs(model_name: str, model: "AnyModel", options: Mapping[str, Any]) -> None:
    """Refuse an output that would replace the model's file, a file that it names in turn, or another output."""
    from ...model.builders.definition import definition_of

    inputs = [path for path in (Path(model_name), *definition_of(model).files) if path.is_file()]
    written_by: dict[str, str] = {}
    for option in _OUTPUT_OPTIONS:
        path = options.get(option)
        if path is None:
            continue
        if os.path.isfile(path) and any(source.samefile(path) for source in inputs):
            raise SkerryError(f"--{option} would overwrite the input {path}; name another file to write")
        real_path = os.path.realpath(path)
        if real_path in written_by:
            raise SkerryError(f"--{written_by[real_path]} and --{option} both name {path}; give each a file of its own")
        written_by[real_path] = option


@contextmanager
def figure(path: Path, panels: int) -> Iterator[list["Axes"]]:
    """Yield a row of axes, and save their figure afterwards."""
    from matplotlib.figure import Figure

    from ..plots.drawing import save

    if path.suffix.lower() not in _PICTURES:
        raise unknown("picture format", path.suffix, _PICTURES)
    picture = Figure((5 * panels + 1.5, 4.5), dpi=150, layout="constrained")
    (row,) = picture.subplots(1, panels, squeeze=False)
    yield list(row)
    save(picture, path)


@contextmanager
def fixation_figure(path: Path | None) -> Iterator[dict[str, "Axes"]]:
    """Yield the axes for "Q" and for "T", or none without a path."""
    if path is None:
        yield {}
        return
    with figure(path, panels=2) as (left, right):
        yield {"Q": left, "T": right}


def write_demes(path: Path, prediction: "Prediction") -> None:
    columns = {key: prediction[key] for key in ("u", "Q_mutant", "establishment") if key in prediction}
    if "methods" in prediction:
        columns |= {"Q_mutant_error": prediction.validity.Q_mutant_error, "method": prediction["methods"].by_deme}
    cells = (
        [None] * len(prediction.names) if values is None else map(_unless_nan, values) for values in columns.values()
    )
    write_csv(path, ("deme", *columns), zip(prediction.names, *cells, strict=True))


def _unless_nan(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


def write_pairs(path: Path, result: "Coalescence") -> None:
    pairs = combinations_with_replacement(enumerate(result.names), 2)
    rows = ((first, second, result.times[i, j], result.F_ST[i, j]) for (i, first), (j, second) in pairs)
    write_csv(path, ("deme", "other", "time", "F_ST"), rows)


def write_runs(path: Path, simulation: "Simulation") -> None:
    outcomes = (_OUTCOMES[outcome] for outcome in simulation.outcomes)
    rows = zip(outcomes, simulation.times, strict=True)
    with working("writing the runs"):
        write_csv(path, ("outcome", "time"), rows)
