"""From a run or a device to the logical error of a surface-code memory."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from calib2rb.analysis.codes.channels import pulse_and_wait
from calib2rb.analysis.codes.logical import DRAWS, LogicalError, logical_error_of
from calib2rb.core.result import Estimate
from calib2rb.workflows.qec.doubts import doubts_of_noise, doubts_of_shots
from calib2rb.workflows.qec.inputs import Sample, origins_of, sample_of
from calib2rb.workflows.qec.machine import DiagnosedDevice, Source, machine_of
from calib2rb.workflows.qec.noise import require_extra
from calib2rb.workflows.qec.result import Distance, MemoryStudy
from device_models._io.errors import InputError
from device_models.devices.device import Device

if TYPE_CHECKING:
    from calib2rb.analysis.codes.stim_noise import PauliNoise

_MOST_DRAWN = 4000  # channels in all; many qubits then get fewer draws each
_FEWEST_DRAWS = 40  # whose extremes still are a 95% interval
_LARGEST_DISTANCE, _MOST_ROUNDS = 25, 1000  # the decoder's graph then has 600,000 nodes


def qec(
    source: Source,
    *,
    qubits: Sequence[str] | None = None,
    given: Mapping[str, float] | None = None,
    distances: Sequence[int] = (3, 5),
    rounds: int = 10,
    shots: int = 20_000,
    seed: int = 0,
    executor: Executor | None = None,
) -> MemoryStudy:
    """Simulate a surface-code memory under the Pauli twirl of a device's noise.

    Every operation of the code has the mean noise of the chosen qubits, or of their pairs.

    Args:
        source: A run or its `Diagnosis`, or a `Device` or its file.
        qubits: By default those that were diagnosed, or all of the device's.
        given: Values for all qubits, in place of the data's and the file's: `t1_ns`, `t2_ns`,
            `x90_ns`, `x90_error`, `cz_ns`, `cz_error`, `readout_ns`, `readout_error`, `reset_ns`
            and `thermal_population`, which is the error of a reset.
        distances: Odd, from 3.
        rounds: Of stabiliser measurements in each shot.
        shots: For each distance and basis, and again for each line of the budget.
        seed: Of the shots, and of the draws from a fit.
        executor: Diagnoses a run's groups in parallel.

    Returns:
        The logical error per round, its budget, and the gain from the diagnosis's corrections.
    """
    require_extra()
    from calib2rb.analysis.codes.stim_noise import SOURCES
    from calib2rb.workflows.qec.memory import memory_circuit, memory_of, quotient

    _check(distances, rounds, shots, seed)
    machine = machine_of(source, executor)
    sample = sample_of(machine, qubits, given or {})
    device, origins = machine.device(), origins_of(machine, sample)
    twirl = _twirl(machine, sample, np.random.default_rng(seed))
    doubts = tuple(doubts_of_noise(machine, sample, origins, twirl))
    noise, mended = _noise(sample, device), machine.corrected(device)
    mended_noise = mended and _noise(sample, mended)

    def at(distance: int) -> Distance:
        rng = np.random.default_rng([seed, distance])
        memory = memory_of(noise, distance, rounds, shots, rng)

        def error(variant: "PauliNoise") -> Estimate:
            return memory_of(variant, distance, rounds, shots, rng).error

        without = {source: error(replace(noise, without=source)) for source in SOURCES}
        corrected = error(mended_noise) if mended_noise else None
        return Distance(
            distance=distance,
            failures=sum(memory.failures),
            error=memory.error,
            error_x=memory.by_basis[0],
            error_z=memory.by_basis[1],
            corrected=corrected,
            gain=corrected and quotient(memory.error, corrected),
            budget={source: _saved(memory.error, rest) for source, rest in without.items()},
            findings=(*doubts_of_shots(memory, distance), *doubts),
        )

    return MemoryStudy(
        distances={distance: at(distance) for distance in sorted(set(distances))},
        twirl=twirl,
        origins=origins,
        qubits=sample.qubits,
        rounds=rounds,
        shots=shots,
        seed=seed,
        remarks=machine.diagnosis.remarks if machine.diagnosis else (),
        circuit=lambda distance, basis: memory_circuit(noise, distance, rounds, basis),
    )


def _noise(sample: Sample, device: Device) -> "PauliNoise":
    from calib2rb.analysis.codes.stim_noise import PauliNoise
    from calib2rb.analysis.codes.twirls import Twirls

    singles, pairs = tuple((name,) for name in sample.qubits), sample.played_pairs
    either_way = (*pairs, *(pair[::-1] for pair in pairs))
    return PauliNoise(
        Twirls(sample.filled(device)),
        played_by=lambda places: singles if len(places) == 1 else either_way,
        readout_ns=sample.value("readout_ns"),
        reset_ns=sample.value("reset_ns"),
    )


def _twirl(machine: DiagnosedDevice, sample: Sample, rng: np.random.Generator) -> LogicalError:
    """Of a data qubit's pulse, and its wait while the others are measured and reset."""
    wait_ns = sample.value("readout_ns") + sample.value("reset_ns")
    count = int(np.clip(_MOST_DRAWN // len(sample.qubits), _FEWEST_DRAWS, DRAWS))
    draws = [
        machine.device(lambda fit: fit.samples(1, rng)[0]) for _ in range(count) if machine.groups
    ]
    devices = map(sample.filled, [machine.device(), *draws])
    return logical_error_of(
        [[pulse_and_wait(d, q, wait_ns) for q in sample.qubits] for d in devices]
    )


def _saved(whole: Estimate, rest: Estimate) -> Estimate | None:
    """1 − rest/whole."""
    if not whole.value:
        return None
    left = rest.value / whole.value
    found = Estimate.symmetric(1 - left, np.hypot(rest.err, left * whole.err) / whole.value)
    return replace(found, high=min(found.high, 1.0))


def _check(distances: Sequence[int], rounds: int, shots: int, seed: int) -> None:
    if not distances or not set(distances) <= set(range(3, _LARGEST_DISTANCE + 1, 2)):
        raise InputError(
            f"distances must be odd, from 3 to {_LARGEST_DISTANCE}, got {list(distances)}"
        )
    if not 1 <= rounds <= _MOST_ROUNDS:
        raise InputError(f"rounds must be from 1 to {_MOST_ROUNDS}, got {rounds}")
    if shots < 1 or seed < 0:
        raise InputError(f"shots must be positive and seed not negative, got {shots} and {seed}")
