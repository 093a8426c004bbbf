"""The unknowns of the physical model, and the `Device` that goes with their values.

Most are fields of a device, under the same name and in the same unit. The others are those in
which the likelihood is regular where an error vanishes: rates in place of lifetimes, a variance in
place of a spread, and the noise that a gate has above its coherence limit.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib2rb.core.qubits import Group
from calib2rb.fitting.likelihood import Parameters
from calib2rb.gatesets.physical_data import GroupData
from device_models.devices.device import FIELDS, Coupling, Device, Qubit, half_zz_mhz
from device_models.dynamics.gates import coherence_limit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

RELAXATION, DEPHASING = "relaxation_per_ns", "dephasing_per_ns"  # 1/T1 and 1/Tφ
VARIANCE = "frequency_variance_mhz2"
X90_NOISE, CZ_NOISE = "x90_noise", "cz_noise"  # average infidelity above the coherence limit
MISREAD = "misread_0", "misread_1"  # P(1|0) and P(0|1)
SPAM = ("thermal_population", *MISREAD)

# Durations that no device file gives are fitted, about those of today's transmons. They matter
# because a detuning turns the qubit during its gates too.
USUAL_NS = {"x90_ns": 30.0, "cz_ns": 100.0}
WIDEST_DETUNING_MHZ = 0.5  # of its prior, which decides only where no delay does
_ANGLE_WIDTH_RAD = 0.3
# The likelihood is even in the spread, so its slope by the variance needs a spread above zero.
# This much phase in the longest circuit changes a probability by 1e-6.
_LEAST_SPREAD_RAD = 0.002
_MOST_WARM_STATES = 32  # neighbours that the file has warm are kept while the state is this small


class Unknown(NamedTuple):
    quantity: str
    qubits: Group
    centre: float
    width: float  # of a prior that is far wider than any value that the run could measure
    early: float  # how large it can be if the lengths suit it
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What is fitted of one group. A point holds a value for each, in the order of `listed`."""

    data: GroupData
    trust_durations: bool = True  # of the device file

    @cached_property
    def listed(self) -> tuple[Unknown, ...]:
        return tuple(self._unknowns())

    @cached_property
    def index(self) -> dict[tuple[str, Group], int]:
        return {(each.quantity, each.qubits): k for k, each in enumerate(self.listed)}

    def of(self, *quantities: str) -> list[int]:
        return [k for k, each in enumerate(self.listed) if each.quantity in quantities]

    @cached_property
    def parameters(self) -> Parameters:
        _, _, centres, widths, _, lows, highs = zip(*self.listed, strict=True)
        return Parameters(
            names=tuple(f"{'-'.join(each.qubits)}.{each.quantity}" for each in self.listed),
            centres=np.array(centres),
            widths=np.array(widths),
            lows=np.array(lows),
            highs=np.array(highs),
        )

    @property
    def early_widths(self) -> np.ndarray:
        return np.array([each.early for each in self.listed])

    @property
    def timed(self) -> bool:
        """Whether the durations of the gates are known."""
        return not self.of(*USUAL_NS)

    @cached_property
    def element_ns(self) -> np.ndarray:
        """About how long an element of each sequence lasts."""
        qubits = self.data.qubits
        gates_ns = 2 * max(self._duration_ns("x90_ns", (name,)) for name in qubits)
        if len(qubits) == 2:
            gates_ns = 4 * gates_ns + 3 * self._duration_ns("cz_ns", qubits)
        return np.maximum(self.data.wait_ns + gates_ns, 1.0)

    @cached_property
    def reach_rad_per_mhz(self) -> float:
        """The most phase that a sequence gathers from a detuning, in a random walk."""
        return RAD_PER_NS_PER_MHZ * float(np.max(self.element_ns * np.sqrt(self.data.lengths)))

    def device(self, point: np.ndarray) -> Device:
        """Played in the group's frame, it has the point's errors.

        A point's detuning is the qubit's frequency minus the oscillator's while its neighbours
        are in |0⟩, whereas a device's comes on top of what the frame gives.
        """
        base, qubits = self._base, dict(self._base.qubits)
        values: dict[Group, dict[str, float]] = defaultdict(dict)
        for each, value in zip(self.listed, point.tolist(), strict=True):
            values[each.qubits][each.quantity] = value
        couplings = tuple(replace(c, **_fields(values[c.qubits])) for c in base.couplings)
        for name, qubit in qubits.items():
            if own := values[name,]:
                if self.data.frame == "bare" and name in self.data.qubits:
                    own["detuning_mhz"] += half_zz_mhz(couplings, name)
                qubits[name] = _qubit(qubit, own)
        device = replace(base, qubits=qubits, couplings=couplings)
        for group, own in values.items():
            for noise, field in (X90_NOISE, "x90_error"), (CZ_NOISE, "cz_error"):
                if own.get(noise):
                    total = coherence_limit(device, group) + own[noise]
                    device = device.with_value(FIELDS[field], group, total)
        return device

    @cached_property
    def _base(self) -> Device:
        """All that is not fitted. Couplings are named in the order of their unknowns."""
        data, nominal = self.data, self.data.nominal
        qubits = {name: replace(q, assumptions=()) for name, q in nominal.qubits.items()}
        size = 5 ** len(data.qubits) * 2 ** len(data.excited)
        for name, qubit in qubits.items():
            if name in data.qubits:
                qubits[name] = replace(qubit, x90_error=0.0)
            elif qubit.thermal_population and name not in data.excited:
                if qubit.t1_ns and 2 * size <= _MOST_WARM_STATES:
                    size *= 2
                else:
                    qubits[name] = replace(qubit, thermal_population=0.0)
        couplings = {frozenset(c.qubits): c for c in nominal.couplings}
        couplings |= {frozenset(pair): Coupling(qubits=pair) for pair in self._links}
        if data.native:
            first, second = data.qubits
            couplings[frozenset(data.qubits)] = Coupling(
                qubits=(first, second),
                gate=data.native.gate,  # type: ignore[arg-type]
                control=second if data.native.backwards else None,
                cz_ns=self._duration_ns("cz_ns", data.qubits),
            )
        return replace(nominal, qubits=qubits, couplings=tuple(couplings.values()))

    def links(self, neighbours: Iterable[str]) -> list[tuple[str, str]]:
        """Each qubit of the group with each of these that it may be coupled to."""
        nominal = self.data.nominal
        pairs = [(name, other) for other in neighbours for name in self.data.qubits]
        return [pair for pair in pairs if not nominal.couplings or nominal.coupling(*pair)]

    @property
    def _links(self) -> list[tuple[str, str]]:
        return self.links(dict.fromkeys(self.data.excited + self.data.driven))

    def _stated(self, field: str, qubits: Group) -> float | None:
        return self.data.nominal.value(FIELDS[field], qubits)

    def _duration_ns(self, field: str, qubits: Group) -> float:
        stated = self._stated(field, qubits)
        return USUAL_NS[field] if stated is None else stated

    def _unknowns(self) -> Iterator[Unknown]:
        data, longest = self.data, float(self.data.lengths.max())
        # Turns add up as a random walk, so a signal outlasts m elements if each is below 1/√m.
        turn, loss = min(longest**-0.5, _ANGLE_WIDTH_RAD), min(1 / longest, 0.03)
        one_rad_mhz = 1 / (RAD_PER_NS_PER_MHZ * self.element_ns.max())
        shift = min(one_rad_mhz, WIDEST_DETUNING_MHZ), 1 / self.reach_rad_per_mhz
        rate = 1 / float(np.max(self.element_ns * data.lengths))
        rates = rate / 3, 1 / self.element_ns.max(), 3 * rate
        widest = (3 / self.reach_rad_per_mhz) ** 2  # a spread that leaves long circuits no signal
        least = (_LEAST_SPREAD_RAD / self.reach_rad_per_mhz) ** 2

        for group in [(name,) for name in data.qubits]:
            yield Unknown(RELAXATION, group, *rates, low=1e-9 * rate)
            yield Unknown(DEPHASING, group, *rates, low=0)
            yield Unknown("detuning_mhz", group, 0, *shift)
            yield Unknown("amplitude_error", group, 0, _ANGLE_WIDTH_RAD, turn, -0.99, 0.99)
            yield Unknown("pulse_phase_rad", group, 0, _ANGLE_WIDTH_RAD, turn)
            yield Unknown("leakage", group, 0, 0.03, loss, 0, FIELDS["leakage"].high)
            yield Unknown("leak_decay", group, 2, 1.5, 0.1, low=0)
            yield Unknown(VARIANCE, group, least, widest, widest, low=least)
            yield Unknown(X90_NOISE, group, 0, 0.05, loss, 0, 0.3)
            yield Unknown("thermal_population", group, 0.01, 0.05, 0.01, 0, 0.5)
            yield from (Unknown(name, group, 0.02, 0.5, 0.5, 0, 1) for name in MISREAD)
            yield from self._duration("x90_ns", group)
        for name in data.excited:
            yield Unknown(RELAXATION, (name,), *rates, low=1e-9 * rate)
        for pair in [*self._links, *[data.qubits] * (data.native is not None)]:
            stated = self._stated("zz_mhz", pair) or 0.0
            yield Unknown("zz_mhz", pair, stated, shift[0] + abs(stated), shift[1] + abs(stated))
        if data.native:
            for name in "cz_z1_rad", "cz_z2_rad", "cz_phase_rad":
                yield Unknown(name, data.qubits, 0, _ANGLE_WIDTH_RAD, turn)
            yield Unknown(CZ_NOISE, data.qubits, loss / 10, 0.1, loss, 0, 0.6)
            yield from self._duration("cz_ns", data.qubits)

    def _duration(self, field: str, qubits: Group) -> Iterator[Unknown]:
        if self._stated(field, qubits) is None or not self.trust_durations:
            centre = self._duration_ns(field, qubits)
            # Qubits that are probed with long delays tend to have slow gates.
            width = max(centre, USUAL_NS[field], float(self.data.wait_ns.max()) / 20)
            yield Unknown(field, qubits, centre, width, width / 10, low=0)


def _fields(values: dict[str, float]) -> dict:
    return {name: value for name, value in values.items() if name in FIELDS}


def _qubit(base: Qubit, own: dict[str, float]) -> Qubit:
    """Of an excited neighbour only T1 is fitted."""
    changes: dict = _fields(own) | {"t1_ns": 1 / own[RELAXATION]}
    if DEPHASING in own:
        changes["t2_ns"] = 1 / (own[DEPHASING] + own[RELAXATION] / 2)
        changes["frequency_spread_mhz"] = math.sqrt(own[VARIANCE])
        changes["readout_error"] = tuple(own[name] for name in MISREAD)
    return replace(base, **changes)
