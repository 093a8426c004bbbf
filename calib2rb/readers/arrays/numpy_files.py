"""NumPy's .npz and .npy files. Arrays of Python objects are pickles, and are never loaded."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy

from calib2rb.readers.arrays.variables import Contents, Variable, fields_of, refuse_too_large
from device_models._io.errors import InputError, InputWarning, reading
from device_models._io.sheets import MAX_COLUMNS


def npy_contents(data: bytes, source: str) -> Contents:
    with reading(source, ".npy file"):
        return _contents({"": partial(io.BytesIO, data)}, source)


def npz_contents(data: bytes, source: str) -> Contents:
    with reading(source, ".npz file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return _contents({n.removesuffix(".npy"): partial(archive.open, n) for n in names}, source)


def _contents(members: dict[str, Callable[[], IO[bytes]]], source: str) -> Contents:
    declared = {key: _declared(opened()) for key, opened in members.items()}
    refuse_too_large([(count, kind.itemsize) for count, kind in declared.values()], source)
    pickled = [key for key, (_, kind) in declared.items() if kind.hasobject]
    cause = "Python objects, which are never unpickled since that can run any code"
    if len(pickled) == len(members):
        raise InputError(f"{source}: holds only {cause}; save plain arrays with numpy.savez")
    if pickled:
        message = f"{source}: {', '.join(map(repr, pickled[:5]))} left out: {cause}"
        warnings.warn(message, InputWarning, stacklevel=2)
    arrays = {
        key: npy.read_array(opened(), allow_pickle=False)
        for key, opened in members.items()
        if key not in pickled
    }
    first, *others = arrays.values()
    if not others and first.ndim == 2 and first.dtype.names is None:
        return Contents(_numbered_columns(first))
    return Contents([found for key, values in arrays.items() for found in fields_of(key, values)])


def _declared(file: IO[bytes]) -> tuple[int, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, kind = header(file)
    return abs(math.prod(shape)), kind


def _numbered_columns(matrix: np.ndarray) -> list[Variable]:
    """A lone matrix is a table, whichever way it lies: it has more points than columns."""
    columns = matrix if len(matrix) < matrix.shape[1] else matrix.T
    return [Variable(str(i), values) for i, values in enumerate(columns[:MAX_COLUMNS], 1)]
