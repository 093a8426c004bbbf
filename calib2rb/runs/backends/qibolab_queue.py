"""Playing circuits as pulse sequences on a Qibolab platform."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from qibolab import AcquisitionType, AveragingMode, Delay, PulseSequence, VirtualZ

from calib2rb.circuits.formats.checks import require_distinct
from calib2rb.circuits.plans.plan import Plan, programs_of
from calib2rb.circuits.programs import Step, steps_of
from calib2rb.core.data import Group
from calib2rb.runs.backends.backend import Backend
from calib2rb.runs.backends.player import Histogram, Queue, histogram_of
from calib2rb.runs.backends.rounds import TemplateSweep
from device_models._io.errors import InputError
from device_models.devices.qibolab_platform import platform_qubit

Timeline = list[tuple[str, Any]]  # channels with their pulses; None is the next angle of a row


class QibolabQueue(Queue):
    """A job is one call of `execute`."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        super().__init__(plan, backend)
        self.platform = backend.sampler
        self.ids = {q: platform_qubit(self.platform, q, backend.qubit_map) for q in plan.register}
        require_distinct(self.ids, self.ids.values())
        self.steps = [steps_of(programs_of(block[:1])) for block in plan.blocks]
        gates = {(step.kind, on) for own in self.steps for step in set(own) for on in step.targets}
        gates |= {("measure", (name,)) for name in plan.register}
        pulsed = (gate for gate in sorted(gates) if gate[0] not in ("z", "wait"))
        self.natives = {gate: self._native(*gate) for gate in pulsed}

    def play(self) -> None:
        with ExitStack() as stack:
            if not self.platform.is_connected:
                stack.callback(self.platform.disconnect)
            stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            super().play()

    def submit(self, parts: list[TemplateSweep], tag: str, seed: int) -> tuple[str, Any]:
        self.platform.connect()
        return tag, (parts, seed)

    def histograms(self, job: Any) -> list[Histogram | None]:
        parts, seed = job
        sequences = [sequence for part in parts for sequence in self._sequences(part)]
        if self.simulated:
            np.random.seed(seed)  # noqa: NPY002 (the emulator draws from the global generator)
        try:
            results = self.platform.execute(
                sequences,
                nshots=parts[0].shots,
                acquisition_type=AcquisitionType.DISCRIMINATION,
                averaging_mode=AveragingMode.SINGLESHOT,
            )
        except RuntimeError as error:  # a platform turns Ctrl-C into this, which is not to retry
            if "job was cancelled" in str(error):
                raise KeyboardInterrupt from error
            raise
        readouts = ([np.ravel(results[r.id]) for _, r in each.acquisitions] for each in sequences)
        return [histogram_of(np.stack(bits, axis=-1) > 0) for bits in readouts]

    def _sequences(self, part: TemplateSweep) -> Iterator[PulseSequence]:
        """Qibolab's own rule for RZ has the opposite sign, and would mirror the machine."""
        timeline = self._timeline(self.steps[part.block])
        readouts = sum(len(self.natives["measure", (name,)]) for name in self.ids)
        for row in part.angles_rad(self.plan).tolist():
            angles_rad = iter(row)
            played = [(on, pulse or VirtualZ(phase=next(angles_rad))) for on, pulse in timeline]
            played[-readouts:] = [(on, pulse.new()) for on, pulse in played[-readouts:]]
            yield PulseSequence(each for each in played if getattr(each[1], "phase", None) != 0)

    def _timeline(self, steps: tuple[Step, ...]) -> Timeline:
        """Each channel is delayed up to the start of its time step, so no timing is left open."""
        timeline: Timeline = []
        drives = {name: self.platform.qubits[own].drive for name, own in self.ids.items()}
        now_ns, ends_ns = 0.0, defaultdict[str, float](float)
        for step in (*steps, Step("measure", tuple((name,) for name in self.ids))):
            if step.kind == "z":
                timeline += [(drives[name], None) for (name,) in step.targets]
            elif step.kind == "wait":
                now_ns += step.wait_ns
            else:
                pulses = [each for on in step.targets for each in self.natives[step.kind, on]]
                for channel in dict.fromkeys(channel for channel, _ in pulses):
                    if gap_ns := round(now_ns - ends_ns[channel], 6):
                        timeline.append((channel, Delay(duration=gap_ns)))
                    ends_ns[channel] = now_ns
                for channel, pulse in pulses:
                    ends_ns[channel] += pulse.duration
                timeline += pulses
                now_ns = max(ends_ns.values())
        return timeline

    def _native(self, kind: str, names: Group) -> Timeline:
        natives, ids = self.platform.natives, tuple(self.ids[name] for name in names)
        gates, found = natives.single_qubit.get(ids[0]), None
        if kind == "x90" and gates and (gates.RX90 or gates.RX):
            found = gates.RX90 or gates.R(theta=np.pi / 2)
        elif kind == "measure" and gates and gates.MZ and len(gates.MZ.acquisitions) == 1:
            found = gates.MZ
        elif kind == "cz":
            listed = (natives.two_qubit.get(pair) for pair in (ids, ids[::-1]))
            found = next((each.CZ for each in listed if each and each.CZ), None)
        if not found:
            wanted = {"x90": "RX or RX90", "measure": "MZ with one acquisition", "cz": "CZ"}
            lacked = f"{wanted.get(kind, kind)} on {', '.join(map(str, ids))}"
            raise InputError(f"{self.platform.name} has no native {lacked}")
        return list(found.align_to_delays())
