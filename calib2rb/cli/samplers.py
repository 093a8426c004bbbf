"""Finding the lab's own code that a command line names: its sampler, and what turns its knobs."""

import importlib
import sys
from collections.abc import Callable, Collection
from dataclasses import replace
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import calib2rb
from calib2rb.runs.backends.backend import Backend, physical_qubit
from calib2rb.runs.protocols.plans import conditions
from device_models._io.errors import InputError, SamplerError, naming
from device_models.devices.ibm import is_qiskit_backend
from device_models.devices.qibolab_platform import is_platform


def backend_for(
    experiment: Path, sampler: str | None, mapping: tuple[str, ...], **given: Any
) -> Backend | None:
    given = {key: value for key, value in given.items() if value is not None}
    if sampler is None:
        if mapping or given:
            raise InputError("--map, --batch-size and --retries need --sampler")
        return None
    from calib2rb.runs.backends.google import qubit_from_text, virtual_machine

    texts = parsed_map(mapping)
    mapped: dict[str, Any] = {name: qubit_from_text(text) for name, text in texts.items()}
    place, _, name = sampler.rpartition(":")
    if place == "qvm":
        names, seed = _qubits_and_seed(experiment, None, texts)
        by_name = {qubit: qubit_from_text(qubit) for qubit in names}
        with naming(f"--sampler {sampler}"):
            return replace(virtual_machine(name, by_name | mapped, seed=seed), **given)
    with naming(f"--sampler {sampler}"):
        found = _imported(sampler)
        try:
            found = found() if callable(found) else found
        except TypeError as error:
            raise InputError(f"{name}() must work without arguments, but: {error}") from None
        backend = found if isinstance(found, Backend) else Backend(found)
    if is_qiskit_backend(backend.sampler):
        mapped = {name: physical_qubit(name, texts) for name in texts}
    elif is_platform(backend.sampler):
        mapped = dict(texts)
    if mapped:
        given["qubit_map"] = {**(backend.qubit_map or {}), **mapped}
    backend = replace(backend, **given)
    _qubits_and_seed(experiment, backend, texts)
    return backend


def knob_setter(spec: str) -> Callable[[Any], None]:
    with naming(f"--apply {spec}"):
        found = _imported(spec)
        function = getattr(found, "apply", found)
        if not callable(function):
            raise InputError(f"must be a function of a Device, not a {type(function).__name__}")

    def apply(device: Any) -> None:
        try:
            function(device)
        except Exception as error:  # a lab's code may fail in any way at all
            raise SamplerError(f"--apply {spec} raised {error!r}") from error

    return apply


def parsed_map(entries: tuple[str, ...]) -> dict[str, str]:
    """From the values of `--map` to the text of each name's qubit."""
    texts: dict[str, str] = {}
    for entry in entries:
        ours, _, theirs = (part.strip() for part in entry.rpartition("="))
        if not (ours and theirs):
            raise InputError(f"--map {entry}: write NAME=QUBIT, as in Q1=4_5 or Q1=3")
        if texts.setdefault(ours, theirs) != theirs:
            raise InputError(f"--map {entry}: {ours} is already mapped to {texts[ours]}")
    return texts


def refuse_strangers(texts: dict[str, str], names: Collection[str]) -> None:
    for ours, theirs in texts.items():
        if ours not in names:
            known = ", ".join(names)
            raise InputError(f"--map {ours}={theirs}: the experiment's qubits are {known}")


def _qubits_and_seed(path: Path, backend: Backend | None, texts: dict[str, str]) -> tuple:
    """Of an experiment's file or run. It must have all the qubits that `texts` maps."""
    if path.is_dir():
        settings = calib2rb.open_run(path).experiment
    else:
        settings = calib2rb.load_experiment(path, device=backend and backend.device)
    names = dict.fromkeys(q for point in conditions(settings) for q in point.driven + point.excited)
    refuse_strangers(texts, names)
    return names, settings.seed


def _imported(spec: str) -> Any:
    """What MODULE:NAME or FILE.py:NAME stands for."""
    place, _, name = spec.rpartition(":")
    is_file = place.endswith(".py")
    if not (is_file or all(map(str.isidentifier, place.split(".")))):
        raise InputError("write MODULE:NAME or FILE.py:NAME, or for a sampler qvm:PROCESSOR")
    sys.path.append(str(Path.cwd()))  # as `python -m` would, so that a local module is found
    try:
        names = vars(_module_of(Path(place)) if is_file else importlib.import_module(place))
    except ImportError as error:
        extras = (extra for extra in ("qiskit", "qibolab") if extra in str(error))
        hint = "".join(f"; that is the extra: pip install 'calib2rb[{extra}]'" for extra in extras)
        raise InputError(f"{error}{hint}") from None
    if name not in names:
        raise InputError(f"{place} defines no {name!r}")
    return names[name]


def _module_of(file: Path) -> ModuleType:
    """A command runs each file once, so that a sampler and an `apply` share one machine."""
    sys.path.append(folder := str(file.resolve().parent))
    context = click.get_current_context()
    context.call_on_close(lambda: sys.path.remove(folder))
    for name in file.stem, str(file.resolve()):  # the second if the first is another module's
        known = getattr(sys.modules.get(name), "__file__", None)
        if known and Path(known).resolve() == file.resolve():
            return sys.modules[name]
    found = PathFinder.find_spec(file.stem) if file.stem not in sys.modules else None
    if found and found.origin and Path(found.origin).resolve() == file.resolve():
        name = file.stem
    code = compile(file.read_bytes(), str(file), "exec")
    sys.modules[name] = module = ModuleType(name)
    context.call_on_close(lambda: sys.modules.pop(name, None))
    module.__file__ = str(file)
    exec(code, vars(module))
    return module
