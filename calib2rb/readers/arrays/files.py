"""Named arrays, from NumPy's files, plain HDF5, and xarray's data sets in memory or as netCDF."""

import io
import math
import os
import pickle
import subprocess
import sys
import warnings
import zipfile
from contextlib import suppress
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from device_models._io.errors import InputError, reading, warn
from device_models._io.sheets import MAX_COLUMNS, MAX_ROWS
from device_models._io.text import HDF5, NETCDF3, NPY, NPZ, Format, format_of

MAX_VALUES = 4 * MAX_ROWS  # in all of a file's arrays: single shots take more than rows do
MAX_VARIABLES = 10_000
CPU_SECONDS = 10  # for an HDF5 file; a small one takes one, for the imports
_BYTES_PER_SECOND = 4 * 2**20  # far below what a compressed file is read at
_PATIENCE = 12  # seconds on the clock per second of CPU, for a machine that is busy
_MEMORY_BYTES = 4 * 2**30
_NO_UNIT = ("", "na", "none", "a.u.", "arb.", "arb", "-", "1", "#")
_LABBER = Format("a Labber log (HDF5)", "export it as text, or pass the arrays of Labber.LogFile")
# Delays keep their unit as an attribute, and nothing is read before its size is known.
_AS_STORED = {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}


class Variable(NamedTuple):
    key: str
    values: np.ndarray
    axes: tuple[str, ...] | None = None  # None where the format does not name them
    attributes: dict[str, str] = {}  # noqa: RUF012
    swept: bool = False  # the file calls it a coordinate
    group: str = ""  # the folder within the file

    @property
    def names(self) -> list[str]:
        """Quantify's keys are x0 and y0, and the names stand in attributes."""
        stated = [self.attributes.get(name, "") for name in ("name", "long_name", "label")]
        path = f"{self.group}/{self.key}" if self.group else ""
        return [name for name in (*stated[:1], self.key, *stated[1:], path) if name]

    @property
    def kind(self) -> str:
        return self.values.dtype.kind

    @property
    def unit(self) -> str:
        unit = self.attributes.get("units") or self.attributes.get("unit", "")
        return "" if unit.lower() in _NO_UNIT else unit


class Contents(NamedTuple):
    variables: list[Variable]
    attributes: dict[str, str]


def file_contents(data: bytes, source: str) -> Contents | None:
    """None for a file of another format."""
    if (kind := format_of(data)) is None:
        return None
    try:
        if kind == HDF5:
            return _hdf5_contents_apart(data, source)
        if kind == NETCDF3:
            return _netcdf3_contents(data, source)
    except ImportError as error:
        raise InputError(
            f"{source}: this is {kind.name}, and reading it needs {error.name}; "
            "install it with pip install 'calib2rb[xarray]'"
        ) from None
    if kind not in (NPY, NPZ):
        return None
    with reading(source, ".npy file" if kind == NPY else ".npz file"):
        return Contents(_numpy_variables(data, kind == NPZ, source), {})


def dict_contents(columns: Any, source: str) -> Contents:
    with reading(source, "table of columns"):
        return Contents([Variable(str(key), np.asarray(v)) for key, v in columns.items()], {})


def dataset_contents(dataset: Any, source: str, group: str = "") -> Contents:
    """Of an xarray Dataset or DataArray."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=dataset.name or "signal")
    _refuse_too_large([(v.size, v.dtype) for v in dataset.variables.values()], source)
    variables = []
    for key, v in dataset.variables.items():
        axes, swept = tuple(map(str, v.dims)), key in dataset.coords
        variables.append(Variable(str(key), np.asarray(v.values), axes, _texts(v), swept, group))
    return Contents(variables, _texts(dataset))


def _texts(item: Any) -> dict[str, str]:
    """Those of its attributes that are text."""
    return {str(key): _text(v) for key, v in item.attrs.items() if isinstance(v, str | bytes)}


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _fields(key: str, values: np.ndarray, group: str = "") -> list[Variable]:
    """An array as one variable, or a record array as a group with a variable for each field."""
    if values.dtype.names is None:
        return [Variable(key, values, group=group)]
    inner = f"{group}/{key}".lstrip("/")
    return [Variable(name, values[name], group=inner) for name in values.dtype.names]


def _refuse_too_large(sizes: list[tuple[int, np.dtype]], source: str) -> None:
    """Takes the count and the type of each array's values, before any of them is read."""
    # A complex number takes 16 bytes, and anything wider counts as several values.
    total = sum(count * max(1, kind.itemsize // 16) for count, kind in sizes)
    if total > MAX_VALUES or len(sizes) > MAX_VARIABLES:
        raise InputError(
            f"{source}: more than the limit of {MAX_VALUES:,} values or {MAX_VARIABLES:,} arrays; "
            "average the shots, or keep only the arrays that are needed"
        )


def _numpy_variables(data: bytes, is_archive: bool, source: str) -> list[Variable]:
    """Arrays of Python objects are pickles, and are never loaded."""
    members: dict[str, Any] = {"": partial(io.BytesIO, data)}
    if is_archive:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        members = {name.removesuffix(".npy"): partial(archive.open, name) for name in names}
    declared = {key: _declared(opened()) for key, opened in members.items()}
    _refuse_too_large(list(declared.values()), source)
    pickled = [key for key, (_, kind) in declared.items() if kind.hasobject]
    cause = "Python objects, which are never unpickled since that can run any code"
    if len(pickled) == len(members):
        raise InputError(f"{source}: holds only {cause}; save plain arrays with numpy.savez")
    if pickled:
        warn(f"{source}: {', '.join(map(repr, pickled[:5]))} left out: {cause}")
    keys = [key for key in members if key not in pickled]
    arrays = {key: npy.read_array(members[key](), allow_pickle=False) for key in keys}
    first, *others = arrays.values()
    if others or first.ndim != 2 or first.dtype.names is not None:
        return [found for key, values in arrays.items() for found in _fields(key, values)]
    # A lone matrix is a table, whichever way it lies: it has more points than columns.
    columns = first if len(first) < first.shape[1] else first.T
    return [Variable(str(i), values) for i, values in enumerate(columns[:MAX_COLUMNS], 1)]


def _declared(file: IO[bytes]) -> tuple[int, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, kind = header(file)
    return abs(math.prod(shape)), kind


def _netcdf3_contents(data: bytes, source: str) -> Contents:
    import xarray

    with (
        reading(source, "netCDF-3 file"),
        warnings.catch_warnings(action="ignore"),
        xarray.open_dataset(io.BytesIO(data), engine="scipy", **_AS_STORED) as dataset,
    ):
        return dataset_contents(dataset, source)


def _hdf5_contents_apart(data: bytes, source: str) -> Contents:
    """In a process of its own: on a damaged file HDF5's C library can loop forever."""
    seconds = CPU_SECONDS + len(data) // _BYTES_PER_SECOND
    script = f"import sys, {__name__} as files; files._answer(sys.argv[1], {seconds})"
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", script, source],
            input=data,
            capture_output=True,
            timeout=_PATIENCE * seconds,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            check=True,
        )
    except subprocess.SubprocessError:
        cause = "it made its library hang or crash"
        raise InputError(f"{source}: not a readable HDF5 file: {cause}") from None
    answer = pickle.loads(child.stdout)  # written by `_answer`, and no part of the file
    if isinstance(answer, Exception):
        raise answer
    return answer


def _answer(source: str, seconds: int) -> None:
    """All that this process does: from the file on standard input to its contents."""
    # Windows has no such limits, and a system may have set lower ones.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    try:
        with reading(source, "HDF5 file"), warnings.catch_warnings(action="ignore"):
            variables, attributes = _hdf5_contents(sys.stdin.buffer.read(), source)
        plain = list(filter(None, map(_without_objects, variables)))
        pickle.dump(Contents(plain, attributes), sys.stdout.buffer)
    except (InputError, ImportError) as error:
        pickle.dump(error, sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # so the libraries need not close what they opened


def _without_objects(variable: Variable) -> Variable | None:
    """HDF5's text comes as Python objects. Other objects, such as references, are left out."""
    values = variable.values
    if not values.dtype.hasobject:
        return variable
    if not all(isinstance(item, str | bytes) for item in values.flat):
        return None
    texts = np.array(list(map(_text, values.flat)), dtype=str)
    return variable._replace(values=texts.reshape(values.shape))


def _hdf5_contents(data: bytes, source: str) -> Contents:
    import h5py

    file, links = h5py.File(io.BytesIO(data)), dict[str, Any]()
    if "Step list" in file and "Channels" in file:
        raise InputError(f"{source}: {_LABBER.refusal}")
    file.visititems_links(links.__setitem__)
    items = {path: file[path] for path, link in links.items() if isinstance(link, h5py.HardLink)}
    arrays = {path: item for path, item in items.items() if isinstance(item, h5py.Dataset)}
    outside = [path for path, link in links.items() if isinstance(link, h5py.ExternalLink)]
    outside += [path for path, array in arrays.items() if array.is_virtual or array.external]
    if outside:
        raise InputError(f"{source}: {outside[0]!r} is kept in another file; copy it into this one")
    _refuse_too_large([(array.size or 0, array.dtype) for array in arrays.values()], source)
    if "Experimental Data/Data" in arrays:
        return Contents(_pycqed_variables(file["Experimental Data"]), {})
    if any("DIMENSION_LIST" in array.attrs for array in arrays.values()):
        return _netcdf4_contents(data, source)
    variables = []
    for path, array in arrays.items():
        group, _, key = path.rpartition("/")
        fields = _fields(key, np.asarray(array[()]), group) if array.size else []
        variables += [field._replace(attributes=_texts(array)) for field in fields]
    return Contents(variables, _texts(file))


def _pycqed_variables(group: Any) -> list[Variable]:
    """One matrix, whose columns are named by attributes: first what was swept."""
    described = []
    for kind, swept in ("sweep_parameter", True), ("value", False):
        named = zip(group.attrs[f"{kind}_names"], group.attrs[f"{kind}_units"], strict=True)
        described += [(_text(name), {"units": _text(unit)}, swept) for name, unit in named]
    columns = zip(described, group["Data"][()].T, strict=True)
    return [Variable(name, v, ("point",), unit, swept) for (name, unit, swept), v in columns]


def _netcdf4_contents(data: bytes, source: str) -> Contents:
    import h5netcdf  # noqa: F401  (xarray would only say that it knows no such engine)
    import xarray

    groups = xarray.open_groups(
        io.BytesIO(data), engine="h5netcdf", phony_dims="sort", **_AS_STORED
    )
    parts = [dataset_contents(part, source, path.strip("/")) for path, part in groups.items()]
    return Contents([v for part in parts for v in part.variables], parts[0].attributes)
