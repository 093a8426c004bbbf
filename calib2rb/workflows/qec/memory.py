"""A surface-code memory, sampled by stim and decoded by PyMatching."""

import math
from dataclasses import replace

import numpy as np
import pymatching
import stim
from scipy.stats import binomtest

from calib2rb.analysis.codes.stim_noise import PauliNoise, Twirls, with_noise
from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.intervals import scaled, summed
from calib2rb.workflows.qec.devices import Sample
from device_models.devices.device import Device

_BATCH_BITS = 2**25  # of detection events that are held at once


class Memory:
    """The `failures` and logical errors per round in the X and in the Z basis, and their mean."""

    def __init__(
        self, noise: PauliNoise, distance: int, rounds: int, shots: int, rng: np.random.Generator
    ) -> None:
        circuits = (memory_circuit(noise, distance, rounds, basis) for basis in "XZ")
        self.failures = [_failures(circuit, shots, rng) for circuit in circuits]
        self.by_basis = [_per_round(count, shots, rounds) for count in self.failures]
        self.error = scaled(summed(self.by_basis), 1 / 2)

    def gain_of(self, other: "Memory") -> Estimate | None:
        """This logical error over the other's. Its logarithm is close to normal."""
        first, second = self.error, other.error
        if not (first.value and second.value):
            return None
        value = first.value / second.value
        spread = math.hypot(first.err / first.value, second.err / second.value)
        reach = math.exp(Z95 * spread)
        return Estimate(value, value * spread, value / reach, value * reach)

    def saved_by(self, other: "Memory") -> Estimate | None:
        """The share of this logical error that the other lacks."""
        whole, rest = self.error, other.error
        if not whole.value:
            return None
        left = rest.value / whole.value
        found = Estimate.symmetric(1 - left, np.hypot(rest.err, left * whole.err) / whole.value)
        return replace(found, high=min(found.high, 1.0))


def mean_noise(sample: Sample, device: Device) -> PauliNoise:
    singles, pairs = tuple((name,) for name in sample.qubits), sample.pairs + sample.twins
    either_way = (*pairs, *(pair[::-1] for pair in pairs))
    return PauliNoise(
        Twirls(sample.filled(device)),
        played_by=lambda places: singles if len(places) == 1 else either_way,
        readout_ns=sample.values["readout_ns"],
        reset_ns=sample.values["reset_ns"],
    )


def memory_circuit(noise: PauliNoise, distance: int, rounds: int, basis: str) -> stim.Circuit:
    task = f"surface_code:rotated_memory_{basis.lower()}"
    circuit = stim.Circuit.generated(task, distance=distance, rounds=rounds)
    return with_noise(_with_cz(circuit), noise)


def _with_cz(circuit: stim.Circuit) -> stim.Circuit:
    """Stim's memory as a device would play it: each CX is H, CZ, H, and two H in a row cancel."""
    out, owed = stim.Circuit(), set[int]()

    def play_h(qubits: set[int]) -> None:
        if qubits:
            out.append("H", sorted(qubits))
            out.append("TICK")
            owed.difference_update(qubits)

    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            out.append(stim.CircuitRepeatBlock(step.repeat_count, _with_cz(step.body_copy())))
        elif step.name in ("H", "CX"):
            qubits = [target.value for target in step.targets_copy()]
            if step.name == "CX":
                owed ^= set(qubits[1::2])
                play_h(owed & set(qubits))
                out.append("CZ", qubits)
            owed ^= set(qubits[1::2] if step.name == "CX" else qubits)
        else:
            if step.name == "MR":
                play_h(set(owed))
            out.append(step)
    return out


def _failures(circuit: stim.Circuit, shots: int, rng: np.random.Generator) -> int:
    """How often matching, with the circuit's own error rates as its weights, gets it wrong."""
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    decoder = pymatching.Matching.from_detector_error_model(model)
    sampler = circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
    batch, failures = max(_BATCH_BITS // circuit.num_detectors, 1), 0
    for start in range(0, shots, batch):
        events, flips = sampler.sample(min(batch, shots - start), separate_observables=True)
        failures += int(np.sum(decoder.decode_batch(events) != flips))
    return failures


def _per_round(failures: int, shots: int, rounds: int) -> Estimate:
    """The ε of 1 − 2·P = (1 − 2·ε)^rounds, with Clopper and Pearson's interval."""
    chances = failures / shots, *binomtest(failures, shots).proportion_ci()
    value, low, high = ((1 - max(1 - 2 * p, 0) ** (1 / rounds)) / 2 for p in map(float, chances))
    return Estimate(value, (high - low) / (2 * Z95), low, high)
