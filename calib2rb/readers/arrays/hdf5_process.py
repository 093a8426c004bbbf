"""Reading HDF5 in a process of its own: on a damaged file its C library can loop forever."""

import io
import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib2rb.readers.arrays.hdf5_files import hdf5_contents
from calib2rb.readers.arrays.variables import Contents, Variable
from device_models._io.errors import InputError

CPU_SECONDS = 10  # a small file takes one, for the imports
_BYTES_PER_SECOND = 4 * 2**20  # far below what a compressed file is read at
_PATIENCE = 12  # seconds on the clock per second of CPU, for a machine that is busy
_MEMORY_BYTES = 4 * 2**30


def hdf5_contents_apart(data: bytes, source: str) -> Contents:
    """As `hdf5_contents`, but in bounded time and memory whatever the bytes are."""
    seconds = CPU_SECONDS + len(data) // _BYTES_PER_SECOND
    damaged = InputError(f"{source}: not a readable HDF5 file: it made its library hang or crash")
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, source, str(seconds)],
            input=data,
            capture_output=True,
            timeout=_PATIENCE * seconds,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            check=True,
        )
    except subprocess.SubprocessError:
        raise damaged from None
    answer = io.BytesIO(child.stdout)
    about = json.loads(answer.readline())
    if "error" in about:
        raise InputError(about["error"])
    if "missing" in about:
        raise ImportError(name=about["missing"])
    variables = [
        Variable(values=np.load(answer), axes=None if axes is None else tuple(axes), **fields)
        for axes, fields in about["variables"]
    ]
    return Contents(variables, about["attributes"])


def _answer(data: bytes, source: str) -> bytes:
    """A line of JSON, and then each array as .npy."""
    try:
        contents = hdf5_contents(data, source)
    except InputError as error:
        return json.dumps({"error": str(error)}).encode()
    except ImportError as error:
        return json.dumps({"missing": error.name}).encode()
    variables = [v for v in map(_without_objects, contents.variables) if v]
    fields = ("key", "attributes", "swept", "group")
    described = [(v.axes, {name: getattr(v, name) for name in fields}) for v in variables]
    answer = io.BytesIO()
    answer.write(json.dumps({"variables": described, "attributes": contents.attributes}).encode())
    answer.write(b"\n")
    for variable in variables:
        np.save(answer, variable.values, allow_pickle=False)
    return answer.getvalue()


def _without_objects(variable: Variable) -> Variable | None:
    """HDF5's text comes as Python objects. Other objects, such as references, are left out."""
    values = variable.values
    if not values.dtype.hasobject:
        return variable
    if not all(isinstance(item, str | bytes) for item in values.flat):
        return None
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat]
    return replace(variable, values=np.array(texts, dtype=str).reshape(values.shape))


def _limit_this_process(seconds: int) -> None:
    # Windows has no such limits, and a system may have set lower ones.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))


if __name__ == "__main__":
    _limit_this_process(int(sys.argv[2]))
    sys.stdout.buffer.write(_answer(sys.stdin.buffer.read(), sys.argv[1]))
