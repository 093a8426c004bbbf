"""From a run or a device to the logical error of a surface-code memory."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from calib2rb.analysis.codes.channels import pulse_and_wait
from calib2rb.analysis.codes.logical import DRAWS, LogicalError, logical_error_of
from calib2rb.workflows.qec.devices import DiagnosedDevice, Sample, Source
from calib2rb.workflows.qec.noise import require_extra
from calib2rb.workflows.qec.outcome import Distance, MemoryStudy, doubts_of_noise, doubts_of_shots
from device_models._io.errors import InputError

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
    from calib2rb.workflows.qec.memory import Memory, mean_noise, memory_circuit

    if not distances or not set(distances) <= set(range(3, _LARGEST_DISTANCE + 1, 2)):
        rule = f"odd, from 3 to {_LARGEST_DISTANCE}"
        raise InputError(f"distances must be {rule}, got {list(distances)}")
    if not 1 <= rounds <= _MOST_ROUNDS:
        raise InputError(f"rounds must be from 1 to {_MOST_ROUNDS}, got {rounds}")
    if shots < 1 or seed < 0:
        raise InputError(f"shots must be positive and seed not negative, got {shots} and {seed}")
    diagnosed = DiagnosedDevice(source, executor)
    sample = Sample(diagnosed, qubits, given or {})
    twirl, origins = _twirl(sample, np.random.default_rng(seed)), sample.origins()
    doubts = tuple(doubts_of_noise(sample, origins, twirl))
    noise, corrected = mean_noise(sample, diagnosed.device()), diagnosed.corrected()
    corrected_noise = corrected and mean_noise(sample, corrected)

    def at(distance: int) -> Distance:
        rng = np.random.default_rng([seed, distance])
        simulated = partial(Memory, distance=distance, rounds=rounds, shots=shots, rng=rng)
        memory = simulated(noise)
        without = {source: simulated(replace(noise, without=source)) for source in SOURCES}
        mended = simulated(corrected_noise) if corrected_noise else None
        return Distance(
            distance=distance,
            failures=sum(memory.failures),
            error=memory.error,
            error_x=memory.by_basis[0],
            error_z=memory.by_basis[1],
            corrected=mended.error if mended else None,
            gain=memory.gain_of(mended) if mended else None,
            budget={source: memory.saved_by(rest) for source, rest in without.items()},
            findings=(*doubts_of_shots(memory.failures, distance, rounds, shots), *doubts),
        )

    return MemoryStudy(
        distances={distance: at(distance) for distance in sorted(set(distances))},
        twirl=twirl,
        origins=origins,
        qubits=sample.qubits,
        rounds=rounds,
        shots=shots,
        seed=seed,
        remarks=diagnosed.remarks,
        circuit=lambda distance, basis: memory_circuit(noise, distance, rounds, basis),
    )


def _twirl(sample: Sample, rng: np.random.Generator) -> LogicalError:
    """Of a data qubit's pulse, and its wait while the others are measured and reset."""
    source, wait_ns = sample.source, sample.wait_ns
    count = int(np.clip(_MOST_DRAWN // len(sample.qubits), _FEWEST_DRAWS, DRAWS))
    draws = [source.device(rng) for _ in range(count) if source.groups]
    devices = map(sample.filled, [source.device(), *draws])
    channels = [[pulse_and_wait(device, q, wait_ns) for q in sample.qubits] for device in devices]
    return logical_error_of(channels)
