"""What calibration software leaves unsaid in its files, because it knows its own habits."""

import json
from dataclasses import replace

import numpy as np

from calib2rb.readers.arrays.variables import Contents, Variable
from calib2rb.readers.tables.names import meaning
from device_models._io.errors import InputError

_TERGITE_UNITS = {"delay": "s", "detuning": "Hz"}
_SPECTATOR_GATES = {"I": 0, "X": 1}
# Calibration points lie at opposite ends of the data's range, which no step of a sweep crosses.
_CALIBRATION_GAP, _LARGEST_STEP = 0.7, 0.35
_FEWEST_POINTS = 12


def in_plain_terms(contents: Contents, source: str) -> list[Variable]:
    """The variables with their units, qubits and calibration points spelt out."""
    variables = contents.variables
    if "tuid" not in contents.attributes:
        return _qibocal(_pycqed(variables))
    per_qubit = [v for v in variables if not v.swept and "qubit" in v.attributes]
    if per_qubit:
        title = contents.attributes.get("name", "")
        return [found for v in per_qubit for found in _tergite(v, variables, title, source)]
    return _quantify(variables)


def _quantify(variables: list[Variable]) -> list[Variable]:
    """Its schedules may end on |0⟩ and |1⟩, filed under the last two delays without a mark."""
    by_meaning = {meaning(name): v for v in variables for name in v.names}
    i, q = by_meaning.get("i"), by_meaning.get("q")
    if not (i and q and i.axes == q.axes and i.values.ndim == 1):
        return variables
    if len(i.values) < _FEWEST_POINTS or {i.values.dtype.kind, q.values.dtype.kind} != {"f"}:
        return variables
    with np.errstate(all="ignore"):
        points = i.values + 1j * q.values
        steps, reach = np.abs(np.diff(points)), np.abs(points - points[-1]).max()
    if not (
        steps[-1] > _CALIBRATION_GAP * reach and steps[-7:-2].max() < _LARGEST_STEP * steps[-1]
    ):
        return variables
    return [*variables, _role(i, len(points), last=2)]


def _tergite(signal: Variable, every: list[Variable], title: str, source: str) -> list[Variable]:
    """Each qubit has coordinates of its own, which end on its name and are in SI units."""
    qubit = signal.attributes["qubit"]
    element = signal.attributes.get("element", qubit)
    found = [
        Variable("signal", signal.values, signal.axes),
        Variable("qubits", np.array(element), ()),
    ]
    for own in (v for v in every if v.swept and set(v.axes or ()) <= set(signal.axes or ())):
        key = own.key.removesuffix(element).removesuffix(qubit)
        unit = own.unit or _TERGITE_UNITS.get(meaning(key), "")
        found.append(replace(own, key=key, attributes={"units": unit}))
        if meaning(key) != "length":
            continue
        if element != qubit or "purity" in title:
            raise InputError(
                f"{source}: Tergite's {title} needs its readout boundaries to be understood; "
                "export its counts or purities as a table"
            )
        if own.values.ndim == 1 and own.values[1:][-3:].tolist() == [0, 1, 2]:  # its three states
            found.append(_role(own, len(own.values), last=3))
    return [replace(variable, group=qubit) for variable in found]


def _pycqed(variables: list[Variable]) -> list[Variable]:
    """Its RB files the calibration points under lengths that end in a half."""
    for v in variables:
        if v.swept and meaning(v.key) == "length" and v.values.dtype.kind == "f":
            halves = np.flatnonzero(np.modf(v.values)[0] == 0.5)
            if v.values.ndim == 1 and len(halves) and halves[0] == len(v.values) - len(halves):
                return [*variables, _role(v, len(v.values), last=len(halves))]
    return variables


def _role(like: Variable, points: int, last: int) -> Variable:
    roles = np.where(np.arange(points) < points - last, "data", "cal")
    return Variable("role", roles, like.axes, swept=True, group=like.group)


def _qibocal(variables: list[Variable]) -> list[Variable]:
    """A record array for each qubit, under a key in JSON such as [0, 1, "X"]. Times are in ns."""
    times = [v for v in variables if v.group and v.key in ("wait", "delay")]
    try:
        keys = {v.group: json.loads(v.group) for v in times if v.axes is None}
    except (ValueError, RecursionError):
        return variables
    # Folders of an HDF5 file may be numbered too, but Qibocal's own fields tell its files apart.
    fields = {v.key for v in variables}
    if not keys or not ("wait" in fields or "targ_prob" in fields):
        return variables
    found = [
        replace(v, attributes={"units": v.unit or "ns"}) if v.key in ("wait", "delay") else v
        for v in variables
    ]
    for group, key in keys.items():
        names = list(map(str, key)) if isinstance(key, list) else [str(key)]
        if len(names) == 3 and names[2] in _SPECTATOR_GATES:
            state = _SPECTATOR_GATES[names.pop()]
            found.append(Variable("spectator_state", np.array(state), group=group))
        label = f"({', '.join(names)})" if len(names) > 1 else "".join(names)
        found.append(Variable("qubits", np.array(label), group=group))
    return found
