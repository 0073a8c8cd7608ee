"""NetCDF files. netCDF4 decodes the numbers as the CF conventions say, and xarray finds their coordinates."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..data import content
from ..data.connections import Connections
from ..options import ReadOptions
from .arrays import LabelledArray, from_data_array, from_variables

_MISSING_VALUE_ATTRIBUTES = {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}


def read(path: Path, options: ReadOptions) -> Connections:
    """Read a NetCDF file. A variable in a group is named as in spring/flow."""
    xarray, netCDF4 = (content.library(name, path, "xarray") for name in ("xarray", "netCDF4"))

    def in_group(group: Any, inherited: dict[str, Any]) -> Iterator[tuple[str, object]]:
        store = xarray.backends.NetCDF4DataStore(group)
        dataset = xarray.open_dataset(store, engine="store", decode_times=False, decode_timedelta=False)
        dataset = dataset.assign_coords(
            {dim: inherited[dim] for dim in dataset.dims if dim in inherited.keys() - group.dimensions.keys()}
        )
        for name, array in dataset.data_vars.items():
            labelled = from_data_array(array)
            if isinstance(labelled, LabelledArray) and array.dtype.kind in "fiu":
                labelled = labelled._replace(values=_decoded(group[name]))
            yield f"{group.path}/{name}".lstrip("/"), labelled
        for inner in group.groups.values():
            yield from in_group(inner, inherited | dict(dataset.coords))

    data = content.unpacked(path)
    with content.parsing(path.name, "a NetCDF file"), netCDF4.Dataset(path.name, memory=data) as root:
        variables = dict(in_group(root, {}))
    del data  # which may be large
    return from_variables(variables, path.name, options)


def _decoded(variable: Any) -> np.ma.MaskedArray:
    """Return a variable unpacked, and masked where a cell is unwritten, has a fill value or is out of range."""
    variable.set_auto_maskandscale(True)
    values = np.ma.masked_array(variable[...])
    if hasattr(variable, "scale_factor") and variable.dtype.kind in "iu":
        # Packing rounds to whole steps from an offset, so 0 comes back as anything within half a step of it. Packers
        # may put that 0 on the default fill value, unless the file says which cells are missing.
        variable.set_auto_mask(not _MISSING_VALUE_ATTRIBUTES.isdisjoint(variable.ncattrs()))
        values[np.ma.filled(abs(variable[...]) <= 0.51 * abs(variable.scale_factor), False)] = 0
    return values
