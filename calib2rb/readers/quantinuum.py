"""The RB files that Quantinuum publishes with its hardware specifications.

In memory RB all qubits play Cliffords at once. After each, they are moved together in random pairs
for a two-qubit gate that does nothing: RZZ(0), or a ZZ whose condition never holds. That is a step.

Its circuits use six kinds of statement. Cirq's and OpenQASM's parsers do not know Quantinuum's
libraries and are slow on megabytes of text, and Qiskit is optional, so one pattern reads them.
"""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt

from calib2rb.models.dataset import STEP, Dataset, NamedGate, Pooled, named_dataset
from device_models._io.documents import validated
from device_models._io.errors import InputError, naming

MOST_QUBITS = 256
MOST_PROGRAMS = 500  # the uncertainties take a fit without each
MOST_PULSES = 64  # different ones; Cliffords take ten

_QUBIT = r"q\[([0-9]{1,6})\]"
_STATEMENT = re.compile(
    rf"r(?P<axis>[xyz]) ?\((?P<angle>[^()]{{1,60}})\) ?{_QUBIT}"
    rf"|(?P<step>RZZ ?\(0(?:\.0*)?(?:\*pi)?\)|if ?\(\w+ ?== ?1\) ?ZZ) ?{_QUBIT}, ?{_QUBIT}"
    rf"|(?P<measure>measure (?:q ?-> ?\w+|q\[(?P<read>[0-9]{{1,6}})\] ?-> ?\w+\[(?P=read)\]))"
    r"|(?:OPENQASM|include|qreg|creg|barrier|id|order[0-9]+|sleep)\b.*|"
)
_ANGLE = re.compile(r"(-?)([0-9.]+(?:e-?[0-9]+)?)?(\*?pi)?(?:/([0-9.]+))?")
_NAME = re.compile(r"([0-9]{1,9}), ?([0-9]{1,9})")  # a circuit's length and number

_Pulse = tuple[str, float]  # an axis and an angle
_Counts = dict[str, dict[NonNegativeInt, dict[str, NonNegativeInt]]]  # qubits, length, sequence


class _File(BaseModel):
    shots: PositiveInt
    survival: _Counts
    leakage_postselect: _Counts = {}  # the shots that did not leak


class _Programs(BaseModel):
    qasm: dict[str, str] = Field(max_length=MOST_PROGRAMS)


def quantinuum_frame(document: dict[str, Any], path: str) -> pd.DataFrame:
    """The file as the table of standard RB that holds the same counts."""
    if "survival" not in document:
        raise InputError(
            f"{path}: this JSON is neither Quantinuum's RB (no key 'survival') nor a saved "
            "ExperimentData; load it with pandas and pass the DataFrame, or save that as CSV"
        )
    file = validated(_File, document, path)
    survived, kept = _flat(file.survival), _flat(file.leakage_postselect)
    if not survived:
        raise InputError(f"{path}: survival holds no counts")
    for key, counts in (("survival", survived), ("leakage_postselect", kept)):
        for place, count in counts.items():
            if count > file.shots:
                where = ".".join(map(str, (key, *place)))
                raise InputError(f"{path}: {where}: {count} is more than the {file.shots} shots")
    rows = [(*place, file.shots, count) for place, count in survived.items()]
    frame = pd.DataFrame(rows, None, ["qubits", "length", "sequence", "shots", "survived"], object)
    if kept.keys() == survived.keys():
        frame["leaked"] = pd.Series([file.shots - kept[place] for place in survived], dtype=object)
    return frame


def _flat(counts: _Counts) -> dict[tuple[str, int, str], int]:
    return {
        (qubits, length, sequence): count
        for qubits, by_length in sorted(counts.items(), key=lambda item: (len(item[0]), item[0]))
        for length, by_sequence in sorted(by_length.items())
        for sequence, count in sorted(by_sequence.items())
    }


def read_memory_rb(document: dict[str, Any], path: str) -> Dataset:
    if not {"qasm", "survival"} <= document.keys():
        raise InputError(
            f"{path}: a JSON data set must be Quantinuum's memory RB with its circuits, under the "
            "keys 'survival' and 'qasm'"
        )
    table = quantinuum_frame(document, path)
    programs = validated(_Programs, document, path).qasm
    qubits = tuple(dict.fromkeys(table["qubits"]))
    if len(qubits) > MOST_QUBITS or not all(re.fullmatch("[0-9]{1,6}", name) for name in qubits):
        raise InputError(
            f"{path}: survival must hold the counts of up to {MOST_QUBITS} single qubits by "
            f"number, as memory RB does, but has {', '.join(qubits)[:40]!r}; try calib2rb analyze"
        )
    pulses: dict[_Pulse, int] = {}
    played: dict[tuple[int, str], tuple[int, dict[int, list[int]]]] = {}
    for number, (name, text) in enumerate(programs.items()):
        with naming(f"{path}: qasm: {name[:40]!r}"):
            found = _NAME.search(name)
            if not found or (int(found[1]), found[2]) in played:
                raise InputError("the name must hold a length and a number of its own, as (32, 3)")
            played[int(found[1]), found[2]] = number, _gates_by_qubit(text, pulses)

    circuits, programs_played = [], []
    for qubit, length, sequence, *_ in table.itertuples(index=False):
        place = f"{path}: survival.{qubit}.{length}.{sequence[:20]}"
        if (length, sequence) not in played:
            raise InputError(f"{place}: there is no circuit ({length}, {sequence[:20]}) under qasm")
        number, by_qubit = played[length, sequence]
        gates = by_qubit.get(int(qubit), [])
        if not length or gates.count(0) != length:
            raise InputError(
                f"{place}: the circuit moves this qubit {gates.count(0)} times, where memory RB "
                "has one RZZ(0) for each step of its length"
            )
        circuits.append(np.array(gates, dtype=np.int32))
        programs_played.append(number)

    axes = dict(zip("xyz", np.eye(3), strict=True))
    named = [NamedGate(f"r{axis}({angle:g})", angle * axes[axis]) for axis, angle in pulses]
    survived = table["survived"].to_numpy(float)
    counts = np.column_stack([survived, table["shots"].to_numpy(float) - survived])
    data = named_dataset(qubits, (NamedGate(STEP, np.zeros(3)), *named), circuits, counts)
    ones = data.ideal_probabilities[:, 1]
    if np.any(unsure := np.abs(ones - ones.round()) > 1e-6):
        qubit, length, sequence = table.iloc[np.argmax(unsure), :3]
        raise InputError(
            f"{path}: qasm: the circuit ({length}, {sequence}) does not leave qubit {qubit} in "
            "|0⟩ or |1⟩, so it is not the RB circuit whose survivors were counted"
        )
    return data.with_circuits(
        counts=np.where(ones[:, None] > 0.5, counts[:, ::-1], counts)[:, None, None],
        lengths=table["length"].to_numpy(int),
        pooled=Pooled(table["qubits"].map(qubits.index).to_numpy(), np.array(programs_played)),
    )


def _gates_by_qubit(text: str, pulses: dict[_Pulse, int]) -> dict[int, list[int]]:
    """The step is gate 0. New pulses go into `pulses`."""
    gates: dict[int, list[int]] = {}
    measuring = False
    for statement in re.sub("//.*", "", text).split(";"):
        statement = " ".join(statement.split())
        found = _STATEMENT.fullmatch(statement)
        if not found or (measuring and (found["axis"] or found["step"])):
            raise InputError(
                f"{statement[:40]!r} is no part of memory RB, which has rx, ry, rz and RZZ(0) on "
                "the register q, and then measures; for other RB use calib2rb analyze"
            )
        measuring |= bool(found["measure"])
        if found["axis"]:
            pulse = found["axis"], _angle_rad(found["angle"])
            gates.setdefault(int(found[3]), []).append(pulses.setdefault(pulse, len(pulses) + 1))
        elif found["step"]:
            for qubit in found[5], found[6]:
                gates.setdefault(int(qubit), []).append(0)
        if len(pulses) > MOST_PULSES:
            raise InputError(f"there are more than {MOST_PULSES} different pulses")
    return gates


def _angle_rad(text: str) -> float:
    found = _ANGLE.fullmatch(text.replace(" ", ""))
    with suppress(ValueError, ZeroDivisionError):
        if found and (found[2] or found[3]):
            sign, factor, pi, divisor = found.groups()
            angle = float(sign + (factor or "1")) * (math.pi if pi else 1) / float(divisor or 1)
            return math.remainder(angle, 2 * math.pi)
    raise InputError(f"{text!r} is not an angle such as 0.5*pi, -pi/2 or 1.5708")
