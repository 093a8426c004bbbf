"""Finding the sampler that a command line names."""

import importlib
import runpy
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib2rb.backends.acquire import Backend
from calib2rb.protocols.plans import conditions
from calib2rb.protocols.settings import load_experiment
from calib2rb.storage.folder import open_run
from device_models._io.errors import InputError, naming


def backend_for(
    spec: str | None, experiment: Path, *, mapping: tuple[str, ...], **given: Any
) -> Backend | None:
    given = {key: value for key, value in given.items() if value is not None}
    if spec is None:
        if mapping or given:
            raise InputError("--map, --batch-size and --retries need --sampler")
        return None
    from calib2rb.backends.google import qubit_from_text, virtual_machine

    settings = open_run(experiment).experiment if experiment.is_dir() else None
    settings = settings or load_experiment(experiment)
    names = dict.fromkeys(q for point in conditions(settings) for q in point.driven + point.excited)
    mapped = {}
    for entry in mapping:
        ours, _, theirs = entry.rpartition("=")
        if not (ours and theirs):
            raise InputError(f"--map {entry}: write NAME=QUBIT, as in Q1=4_5 or Q1=3")
        if ours not in names:
            raise InputError(f"--map {entry}: the experiment's qubits are {', '.join(names)}")
        mapped[ours] = qubit_from_text(theirs)
    place, _, name = spec.rpartition(":")
    with naming(f"--sampler {spec}"):
        if place == "qvm":
            by_name = {qubit: qubit_from_text(qubit) for qubit in names}
            backend = virtual_machine(name, by_name | mapped, seed=settings.seed)
        else:
            backend = _imported(place, name)
    if mapped:
        given["qubit_map"] = {**(backend.qubit_map or {}), **mapped}
    return replace(backend, **given)


def _imported(place: str, name: str) -> Backend:
    is_file = place.endswith(".py")
    if not (is_file or all(map(str.isidentifier, place.split(".")))):
        raise InputError("write MODULE:NAME, FILE.py:NAME or qvm:PROCESSOR")
    sys.path.append(str(Path.cwd()))  # as `python -m` would, so that a local module is found
    try:
        names = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
    except ImportError as error:
        raise InputError(str(error)) from None
    if name not in names:
        raise InputError(f"{place} defines no {name!r}")
    try:
        found = names[name]() if callable(names[name]) else names[name]
    except TypeError as error:
        raise InputError(f"{name}() must work without arguments, but: {error}") from None
    return found if isinstance(found, Backend) else Backend(found)
