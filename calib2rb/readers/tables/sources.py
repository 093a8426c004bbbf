"""The one door for tables: files of any format that we read, and objects of a notebook."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calib2rb.core.result import Finding
from calib2rb.readers.arrays.dialects import in_plain_terms
from calib2rb.readers.arrays.grids import frame_of
from calib2rb.readers.arrays.hdf5_files import dataset_contents, netcdf3_contents
from calib2rb.readers.arrays.hdf5_process import hdf5_contents_apart
from calib2rb.readers.arrays.numpy_files import npy_contents, npz_contents
from calib2rb.readers.arrays.variables import Contents, Variable
from calib2rb.readers.qiskit_experiments import is_experiment_data, live_frame, saved_frame
from calib2rb.readers.quantinuum import quantinuum_frame
from calib2rb.readers.tables.lab_table import LabTable
from device_models._io import formats
from device_models._io.errors import InputError, reading
from device_models._io.json import read_json
from device_models._io.renaming import ColumnNames, checked_names
from device_models._io.sheets import is_path, source_name
from device_models._io.table import read_table
from device_models._io.text import read_bytes

# A path, a DataFrame, an xarray Dataset or DataArray, or an ExperimentData. The last three come
# from libraries that need not be installed.
Source: TypeAlias = str | Path | pd.DataFrame | Any

_ARRAY_FILES: dict[formats.Format | None, Callable[[bytes, str], Contents]] = {
    formats.HDF5: hdf5_contents_apart,
    formats.NETCDF3: netcdf3_contents,
    formats.NPZ: npz_contents,
    formats.NPY: npy_contents,
}


def read_source(source: Source, expected: Collection[str], columns: ColumnNames | None) -> LabTable:
    """The table that a source holds, whose header names some of the `expected` columns."""
    name, given = source_name(source), checked_names(columns)
    found, title = _opened(source, name), ""
    findings: list[Finding] = []
    if isinstance(found, Contents):
        title = found.attributes.get("name", "")
        found = frame_of(in_plain_terms(found, name), given, name)
    if isinstance(found, tuple):
        found, findings = found
    table = read_table(found, expected=expected, columns=given, name=name)
    return LabTable(
        name, table.columns, table.rows, table.decimal_points, None, title, tuple(findings)
    )


def _opened(
    source: Source, name: str
) -> bytes | pd.DataFrame | Contents | tuple[pd.DataFrame, list[Finding]]:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping) and not hasattr(source, "coords"):
        with reading(name, "table of columns"):
            return Contents([Variable(str(key), np.asarray(v)) for key, v in source.items()])
    if is_experiment_data(source):
        return live_frame(source, name)
    if type(source).__module__.startswith("xarray.") and hasattr(source, "coords"):
        return dataset_contents(source, name)
    if not is_path(source):
        raise InputError(
            "a table is a path, a pandas DataFrame, a dict of columns, an xarray Dataset or an "
            f"ExperimentData, not {type(source).__name__}"
        )
    if Path(source).suffix.lower() == ".json":
        document = read_json(source)
        is_saved = "__type__" in document
        return saved_frame(document, name) if is_saved else quantinuum_frame(document, name)
    data = read_bytes(source)
    kind = formats.format_of(data)
    if kind is None or kind not in _ARRAY_FILES:
        return data
    try:
        return _ARRAY_FILES[kind](data, name)
    except ImportError as error:
        raise InputError(
            f"{name}: this is {kind.name}, and reading it needs {error.name}; "
            "install it with pip install 'calib2rb[xarray]'"
        ) from None
