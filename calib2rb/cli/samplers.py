"""Finding the sampler that a command line names."""

import importlib
import runpy
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib2rb.runs.acquire import Backend
from calib2rb.runs.folder import open_run
from calib2rb.sequences.experiment import load_experiment
from calib2rb.sequences.points import conditions
from device_models.errors import InputError, naming


def backend_for(
    spec: str | None, experiment: Path, *, mapping: tuple[str, ...], **given: Any
) -> Backend | None:
    given = {key: value for key, value in given.items() if value is not None}
    if spec is None:
        if mapping or given:
            raise InputError("--map, --batch-size and --retries need --sampler")
        return None
    from calib2rb.runs.google import qubit_from_text, virtual_machine

    place, _, name = spec.rpartition(":")
    with naming(f"--sampler {spec}"):
        if place == "qvm":
            run = open_run(experiment).experiment if experiment.is_dir() else None
            settings = run or load_experiment(experiment)
            names = [q for point in conditions(settings) for q in point.driven + point.excited]
            backend = virtual_machine(name, names, seed=settings.seed)
        else:
            found = _imported(place, name)
            found = found() if callable(found) else found
            backend = found if isinstance(found, Backend) else Backend(found)
    for entry in mapping:
        ours, _, theirs = entry.rpartition("=")
        if not (ours and theirs):
            raise InputError(f"--map {entry}: write NAME=QUBIT, as in Q1=4_5 or Q1=3")
        qubit_map = {**(backend.qubit_map or {}), ours: qubit_from_text(theirs)}
        backend = replace(backend, qubit_map=qubit_map)
    return replace(backend, **given)


def _imported(place: str, name: str) -> Any:
    if not place:
        raise InputError("write MODULE:NAME, FILE.py:NAME or qvm:PROCESSOR")
    sys.path.append(str(Path.cwd()))  # as `python -m` would, so that a local module is found
    try:
        names = (
            runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
        )
    except ImportError as error:
        raise InputError(str(error)) from None
    if name not in names:
        raise InputError(f"{place} defines no {name!r}")
    return names[name]
