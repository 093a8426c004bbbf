"""Circuits of OpenQASM, Cirq or Qiskit with their counts, from a file of JSON lines or a list."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from calib2rb.core.data import Group
from calib2rb.core.result import Finding, remark
from calib2rb.models.dataset import CountedCircuit
from calib2rb.readers.circuits.from_qasm import qasm_operations
from calib2rb.readers.circuits.operations import qiskit_operations
from calib2rb.readers.circuits.time_steps import Scheduler, without_measurements
from device_models._io.cells import plain
from device_models._io.errors import InputError, naming
from device_models._io.text import read_text
from device_models._io.units import TIME_EXAMPLE, parsed_time
from device_models.devices.device import Device, resolve_qubit

MOST_BYTES = 2**30
MOST_CIRCUITS = 2**18
MOST_STEPS = 2**25  # time steps and virtual Z gates, in all circuits together
MOST_WAITS = 1024  # different durations, each of which the fit integrates anew at every step
MOST_SHOTS = 1e12
_LINE = '{"program": TEXT, "qubits": ["Q1"], "counts": {"0": 512, "1": 488}}'


class CountedCircuits(NamedTuple):
    circuits: tuple[CountedCircuit, ...]
    findings: tuple[Finding, ...]  # what reading them had to assume
    simulated: bool


def file_entries(path: Path) -> Iterator[tuple[str, Any]]:
    """Each circuit's place and its object. A JSON list of them will do too."""
    text = read_text(path, limit=MOST_BYTES)
    if re.match(r"\s*\[", text):
        yield from ((f"{path}: circuit {k}", e) for k, e in enumerate(_json(text, f"{path}: ")))
        return
    for number, line in enumerate(re.finditer("^.*", text, re.M), 1):
        if line[0].strip():
            yield f"{path}: line {number}", _json(line[0], f"{path}: line {number}: ")


def listed_entries(circuits: object, counts: Iterable | None) -> Iterator[tuple[str, Any]]:
    """From circuits and their counts, from pairs of both, or from objects as a file has them."""
    if not isinstance(circuits, Iterable) or hasattr(circuits, "num_clbits"):
        kind = type(circuits).__name__
        raise InputError(f"expected a run, a file or a list of circuits, not {kind}")
    listed = list(circuits)
    if counts is not None:
        each = [counts] if isinstance(counts, Mapping) else list(counts)
        if len(each) != len(listed):
            raise InputError(f"there are {len(listed)} circuits, but counts for {len(each)}")
        listed = list(zip(listed, each, strict=True))
    for number, entry in enumerate(listed):
        if isinstance(entry, tuple | list) and len(entry) == 2:
            entry = {"program": entry[0], "counts": entry[1]}
        elif not isinstance(entry, Mapping):
            raise InputError("circuits need their counts: give counts=, with an entry for each")
        yield f"circuit {number}", entry


def _json(text: str, place: str = "") -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = error.msg if isinstance(error, json.JSONDecodeError) else "it is too large or deep"
        cause = f"not valid JSON ({cause}); a circuit's line looks like {_LINE}"
        raise InputError(place + cause) from None


@dataclass(kw_only=True)
class CircuitsReader:
    """Reads one set of circuits."""

    device: Device | None = None  # gives the qubits their names, and the gates their durations
    qubits: str | Sequence[str] | None = None  # the names, for circuits that state none
    dt_ns: float | None = None  # the unit `dt` of a delay
    qiskit_order: bool = False  # an outcome's last character is the first bit
    _schedulers: dict[tuple, Scheduler] = field(default_factory=dict)

    def read(self, entries: Iterable[tuple[str, Any]], source: str) -> CountedCircuits:
        circuits: list[CountedCircuit] = []
        steps, empty, simulated = 0, 0, False
        for place, entry in entries:
            with naming(place):
                circuit = self._circuit(entry)
                steps += len(circuit.pulses)
                if steps > MOST_STEPS or len(circuits) >= MOST_CIRCUITS:
                    raise InputError(
                        f"at most {MOST_CIRCUITS:,} circuits with {MOST_STEPS:,} time steps and Z "
                        "gates in all can be diagnosed at once"
                    )
            simulated |= entry.get("simulated") is True
            if circuit.counts:
                circuits.append(circuit)
            else:
                empty += 1
        if not circuits:
            raise InputError(f"{source}: there is no circuit with counts")
        waits = {pulse.wait_ns for circuit in circuits for pulse in circuit.pulses}
        if len(waits - {0}) > MOST_WAITS:
            raise InputError(
                f"{source}: the delays have more than {MOST_WAITS:,} different lengths"
            )
        findings = {f: None for each in self._schedulers.values() for f in each.findings}
        if empty:
            message = f"{empty:,} circuit(s) have no shots, and were left out."
            findings[remark("empty_circuits", message)] = None
        return CountedCircuits(tuple(circuits), tuple(findings), simulated)

    def _circuit(self, entry: Any) -> CountedCircuit:
        for key in ("program", "counts"):
            if not isinstance(entry, Mapping) or key not in entry:
                raise InputError(
                    f'there is no "{key}"; a circuit with its counts looks like {_LINE}'
                )
        program, counts, backwards = entry["program"], entry["counts"], self.qiskit_order
        declared: list[str] = []
        if isinstance(program, str) and program.lstrip().startswith("{"):
            program = _json(program)
        if isinstance(program, str):
            operations, declared = qasm_operations(program, self.dt_ns)
        elif hasattr(program, "num_clbits"):
            operations, backwards = qiskit_operations(program, self.dt_ns), True
        elif isinstance(program, dict) or hasattr(program, "moments"):
            from calib2rb.readers.circuits import from_cirq  # imports Cirq

            operations = from_cirq.cirq_operations(program)
            if hasattr(counts, "measurements") and not isinstance(program, dict):
                counts = from_cirq.cirq_counts(counts, program)
        else:
            raise InputError("the program must be OpenQASM, or a circuit of Cirq or Qiskit")
        played, wires = without_measurements(operations)
        names = self._names(entry.get("qubits", self.qubits), wires, declared)
        if (register := tuple(zip(wires, names, strict=True))) not in self._schedulers:
            self._schedulers[register] = Scheduler(dict(register), self.device)
        pulses = self._schedulers[register].pulses(played)
        counts, time = _counts(counts, len(names), backwards), entry.get("time")
        found = None if time is None else parsed_time(str(time))
        if time is not None and not found:
            raise InputError(f"the time {str(time)[:40]!r} is not {TIME_EXAMPLE}")
        return CountedCircuit(names, pulses, counts, found.timestamp() if found else None)

    def _names(self, given: Any, wires: list[str], declared: list[str]) -> Group:
        """Of the measured qubits, in the order of their bits."""
        own = list(map(_own_name, wires))
        given = given.split(",") if isinstance(given, str) else own if given is None else given
        if not isinstance(given, list | tuple) or not all(map(_is_name, given)):
            raise InputError('"qubits" must be a list of names, such as ["Q1", "Q2"]')
        names = [str(name).strip() for name in given]
        if names != own and len(names) == len(declared) and set(wires) <= set(declared):
            places = list(map(declared.index, wires))
            names = [names[place] for place in places]
            crossed = places != sorted(places)
        else:
            crossed = names != own and sorted(names) == sorted(own) and wires == own
        if len(names) != len(wires):
            raise InputError(
                f"the circuit measures {len(wires)} qubit(s), but {len(names)} are named"
            )
        if crossed:
            raise InputError(
                "the qubits are measured in another order than they are named in, which leaves "
                "open whose bit comes first in an outcome; measure them in the order of their names"
            )
        if self.device:
            names = [resolve_qubit(self.device, name) for name in names]
        if len(set(names)) < len(names):
            raise InputError(f"a qubit is named twice in {', '.join(names)[:60]}")
        return tuple(names)


def _is_name(given: object) -> bool:
    name = str(given).strip() if isinstance(given, str | Integral) else ""
    return name != "" and name.isprintable()


def _own_name(wire: str) -> str:
    """Q5 for $5, q[5] and Cirq's q(5), and 4_5 for its q(4, 5)."""
    if found := re.fullmatch(r"\$(\d+)|q\[(\d+)\]|q\((\d+)\)", wire):
        return f"Q{found[found.lastindex or 0]}"
    return re.sub(r"^q\((\d+), (\d+)\)$", r"\1_\2", wire)


def _counts(counts: Any, width: int, backwards: bool) -> dict[str, int]:
    if not isinstance(counts, Mapping):
        raise InputError('"counts" must give each outcome its shots, as in {"0": 512, "1": 488}')
    found: dict[str, int] = {}
    for outcome, count in counts.items():
        bits = plain(str(outcome).replace(" ", ""))
        if isinstance(outcome, Integral) or re.fullmatch("0x[0-9a-f]{1,999}", bits):
            bits = format(int(bits, 0), f"0{width}b")
        if not re.fullmatch(f"[01]{{{width}}}", bits):
            raise InputError(f"the outcome {bits[:40]!r} is not {width} bit(s), one for each qubit")
        is_number = isinstance(count, Real) and not isinstance(count, bool)
        if not (is_number and 0 <= count <= MOST_SHOTS and count == int(count)):
            raise InputError(
                f"the count of {bits[:40]} must be a whole number of shots, not {repr(count)[:30]}"
            )
        if count:
            bits = bits[::-1] if backwards else bits
            found[bits] = found.get(bits, 0) + int(count)
    return found
