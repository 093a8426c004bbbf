"""xarray's data sets, in memory or as netCDF, and plain HDF5 files."""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from calib2rb.readers.arrays.variables import (
    Contents,
    Variable,
    fields_of,
    refuse_too_large,
    text_attributes,
)
from device_models._io.errors import InputError, reading
from device_models._io.formats import Format

_LABBER = Format("a Labber log (HDF5)", "export it as text, or pass the arrays of Labber.LogFile")
_PYCQED = "Experimental Data"
# Delays keep their unit as an attribute, and nothing is read before its size is known.
_AS_STORED = {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}


def dataset_contents(dataset: Any, source: str, group: str = "") -> Contents:
    """Of an xarray Dataset or DataArray."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=dataset.name or "signal")
    refuse_too_large([(v.size, v.dtype.itemsize) for v in dataset.variables.values()], source)
    variables = [
        Variable(
            key=str(key),
            values=np.asarray(variable.values),
            axes=tuple(map(str, variable.dims)),
            attributes=text_attributes(variable.attrs),
            swept=key in dataset.coords,
            group=group,
        )
        for key, variable in dataset.variables.items()
    ]
    return Contents(variables, text_attributes(dataset.attrs))


def netcdf3_contents(data: bytes, source: str) -> Contents:
    import xarray

    with (
        reading(source, "netCDF-3 file"),
        warnings.catch_warnings(action="ignore"),
        xarray.open_dataset(io.BytesIO(data), engine="scipy", **_AS_STORED) as dataset,
    ):
        return dataset_contents(dataset, source)


def hdf5_contents(data: bytes, source: str) -> Contents:
    import h5py

    with reading(source, "HDF5 file"), warnings.catch_warnings(action="ignore"):
        with h5py.File(io.BytesIO(data)) as file:
            if "Step list" in file and "Channels" in file:
                raise _LABBER.refusal(source)
            arrays = _arrays(file, source)
            if f"{_PYCQED}/Data" in arrays:
                return _pycqed_contents(file[_PYCQED])
            if not any("DIMENSION_LIST" in array.attrs for array in arrays.values()):
                variables = [v for path, array in arrays.items() for v in _plain(path, array)]
                return Contents(variables, text_attributes(file.attrs))
        return _netcdf4_contents(data, source)


def _arrays(file: Any, source: str) -> dict[str, Any]:
    """Every array by its path, once it is sure that reading them opens no other file."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    items = {path: file[path] for path, link in links.items() if isinstance(link, h5py.HardLink)}
    arrays = {path: item for path, item in items.items() if isinstance(item, h5py.Dataset)}
    outside = [path for path, link in links.items() if isinstance(link, h5py.ExternalLink)]
    outside += [path for path, array in arrays.items() if array.is_virtual or array.external]
    if outside:
        raise InputError(f"{source}: {outside[0]!r} is kept in another file; copy it into this one")
    refuse_too_large([(array.size or 0, array.dtype.itemsize) for array in arrays.values()], source)
    return arrays


def _plain(path: str, array: Any) -> list[Variable]:
    group, _, key = path.rpartition("/")
    found = fields_of(key, np.asarray(array[()]), group) if array.size else []
    return [replace(variable, attributes=text_attributes(array.attrs)) for variable in found]


def _pycqed_contents(group: Any) -> Contents:
    """One matrix, whose columns are named by attributes: first what was swept."""

    def listed(kind: str, what: str) -> list[str]:
        items = group.attrs[f"{kind}_{what}"]
        return [item.decode() if isinstance(item, bytes) else str(item) for item in items]

    described = [
        (name, unit, kind == "sweep_parameter")
        for kind in ("sweep_parameter", "value")
        for name, unit in zip(listed(kind, "names"), listed(kind, "units"), strict=True)
    ]
    return Contents(
        [
            Variable(name, values, ("point",), {"units": unit}, swept)
            for (name, unit, swept), values in zip(described, group["Data"][()].T, strict=True)
        ]
    )


def _netcdf4_contents(data: bytes, source: str) -> Contents:
    import h5netcdf  # noqa: F401  (xarray would only say that it knows no such engine)
    import xarray

    groups = xarray.open_groups(
        io.BytesIO(data), engine="h5netcdf", phony_dims="sort", **_AS_STORED
    )
    try:
        parts = [dataset_contents(part, source, path.strip("/")) for path, part in groups.items()]
    finally:
        for part in groups.values():
            part.close()
    return Contents([v for part in parts for v in part.variables], parts[0].attributes)
