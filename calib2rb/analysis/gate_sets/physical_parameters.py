"""The parameters of the physical model, and the `Device` that goes with their values.

Most are fields of a device, under the same name and in the same unit. The others are those in
which the likelihood is regular where an effect vanishes: rates in place of lifetimes, a variance in
place of a spread, and the noise that a gate has above its coherence limit.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from calib2rb.core.data import Group
from calib2rb.models.dataset import Dataset
from calib2rb.stats.likelihood import Parameters
from device_models.devices.device import (
    ERRORS,
    FIELDS,
    FITTED,
    Coupling,
    Device,
    Qubit,
    as_seen,
    half_zz_mhz,
)
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import FLUXED
from device_models.dynamics.gates import coherence_limit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

Place = tuple[str, Group]  # a parameter's name and qubits
RELAXATION, DEPHASING = ERRORS["t1_ns"].fitted, ERRORS["t2_ns"].fitted  # 1/T1 and 1/Tφ
VARIANCE = ERRORS["frequency_spread_mhz"].fitted
X90_NOISE, CZ_NOISE = ERRORS["x90_error"].fitted, ERRORS["cz_error"].fitted
MISREAD = "misread_0", "misread_1"  # P(1|0) and P(0|1)
SPAM = ("thermal_population", *MISREAD)
_PULSE_TAILS, _FLUX_TAILS = ("pulse_tail", "pulse_tail_y"), ("flux_tail_z1_rad", "flux_tail_z2_rad")

# Durations that no device file gives are fitted, about those of today's transmons. They matter
# because a detuning rotates the qubit during its gates too.
USUAL_NS = {n: t.prior.centre for n, t in FITTED.items() if t.prior and t.kind == "duration"}
_WIDEST_DETUNING_MHZ = 0.5  # of its prior, which decides only where no delay does
# What is taken for granted where the circuits do not measure it; see `PhysicalParameters.assumed`.
_USUAL_LIFETIME_NS, _USUAL_MISREAD = 20e3, 0.04
_USUAL_WIDTHS = {"leakage": 3e-4, X90_NOISE: 2e-3, VARIANCE: 0.05**2}
_LEAST_LEAKAGE = 1e-8  # of a CZ, whose model has fewer states without any
_WORST = {1: 0.49, 2: 0.74}  # infidelities just short of a gate that leaves nothing
_MOST_LOSS = 0.03  # per element, however short the sequences
# The likelihood is even in the spread, so its slope by the variance needs a spread above zero.
# This much phase in the longest circuit changes a probability by 1e-6.
_LEAST_SPREAD_RAD = 0.002
_MOST_THERMAL_STATES = 32  # neighbours that are thermally excited are kept up to this size
_NOT_TAKEN_OVER: dict[str, Any] = dict.fromkeys(("x90_error", *_PULSE_TAILS), 0.0)  # from the file
_READOUT = ErrorTerm(name="readout_error", kind="chance", low=0, high=1)


class FittedTerm(NamedTuple):
    """A parameter of some qubits, with the prior that it has in these circuits."""

    quantity: str
    qubits: Group
    centre: float
    width: float  # of a prior that is far wider than any value that the run could measure
    early: float  # how large it can be if the lengths suit it
    low: float = -math.inf
    high: float = math.inf

    @property
    def term(self) -> ErrorTerm:
        """Its declaration. The two chances of misreading share one that is no cause."""
        return FITTED.get(self.quantity, _READOUT)


@dataclass(frozen=True, eq=False)
class PhysicalParameters:
    """What is fitted of one group. A point holds a value for each, in the order of `entries`."""

    data: Dataset
    trust_durations: bool = True  # of the device file
    # The terms that are fitted on demand, each with the centre of its prior. They come last in a
    # point. `held` are values of the pair's coupling that go with them.
    more: Mapping[Place, float] = field(default_factory=dict)
    held: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def entries(self) -> tuple[FittedTerm, ...]:
        data = self.data
        found: list[FittedTerm] = []
        for name in data.qubits:
            own = [*self._of_gate("x90", (name,))]
            own += [FittedTerm(each, (name,), 0.02, 0.5, 0.5, 0, 1) for each in MISREAD]
            found += map(self._as_usual, own) if name in self.assumed else own
        found += map(self._neighbours_relaxation, data.excited)
        found += (self._entry(ERRORS["zz_mhz"], pair) for pair in self._outer_links)
        if data.native:
            found += self._of_gate(data.native.gate, data.qubits)
        for (name, qubits), centre in self.more.items():
            entry = self._entry(FITTED[name], qubits)._replace(centre=centre)
            found.append(entry._replace(low=_LEAST_LEAKAGE) if name == "cz_leakage" else entry)
        return tuple(found)

    @cached_property
    def index(self) -> dict[Place, int]:
        return {(each.quantity, each.qubits): k for k, each in enumerate(self.entries)}

    def of(self, *quantities: str) -> list[int]:
        return [k for k, each in enumerate(self.entries) if each.quantity in quantities]

    @property
    def of_gates(self) -> list[int]:
        """All but those of preparation, readout and neighbours."""
        inside = set(self.data.qubits).issuperset
        return [k for (name, own), k in self.index.items() if inside(own) and name not in SPAM]

    @cached_property
    def vanishing(self) -> list[int]:
        """Those that are a cause if they differ from zero."""
        return [k for k, each in enumerate(self.entries) if each.term.vanishes]

    @cached_property
    def signed(self) -> list[int]:
        """The rotations."""
        return [k for k in self.vanishing if self.entries[k].term.signed]

    @cached_property
    def tails(self) -> list[int]:
        """Their sizes."""
        return [k for k in self.signed if self.entries[k].term.cause == "pulse_tail"]

    @property
    def resonant(self) -> bool:
        """Whether a CZ's leakage is followed with its phase, and not as a jump."""
        return ("cz_leakage_step_rad", self.data.qubits) in self.more

    @property
    def remembered(self) -> list[int]:
        """Those that act according to what was played before, which a gate's entries cannot."""
        return [self.index[each] for each in self.more if self.resonant or each[0] != "cz_leakage"]

    @property
    def timed(self) -> bool:
        """Whether the durations of the gates are known."""
        return not self.of(*USUAL_NS)

    @property
    def can_remember(self) -> bool:
        """Whether the circuits can show faults that depend on earlier gates."""
        data = self.data
        return self.timed and not data.only_z and not any(part.mean_field for part in data.parts)

    def with_tails(self) -> Self:
        """Those that real gates have. One that is left out would be taken for the others."""
        pair, native, decay = self.data.qubits, self.data.native, FIELDS["flux_tail_ns"]
        more = dict(self.more)
        more |= {(name, (one,)): 0.0 for one in pair for name in _PULSE_TAILS}
        if native and native.gate in FLUXED:
            more |= {(name, pair): 0.0 for name in _FLUX_TAILS}
            more[decay.name, pair] = self._stated(decay.name, pair) or decay.default or 0.0
        return replace(self, more=more)

    @cached_property
    def prior(self) -> Parameters:
        names = tuple(f"{'-'.join(each.qubits)}.{each.quantity}" for each in self.entries)
        centres, widths, _, lows, highs = np.array([each[2:] for each in self.entries]).T.copy()
        return Parameters(names=names, centres=centres, widths=widths, lows=lows, highs=highs)

    @property
    def early_widths(self) -> np.ndarray:
        return np.array([each.early for each in self.entries])

    def bounded(self, point: np.ndarray) -> np.ndarray:
        return np.clip(point, self.prior.lows, self.prior.highs)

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
        """The most phase that a sequence gathers from a detuning."""
        if self.data.random:
            return RAD_PER_NS_PER_MHZ * float(np.max(self.element_ns * np.sqrt(self.data.lengths)))
        most_ns = max(np.max(part.exposures_ns, initial=0) for part in self.data.parts)  # type: ignore[arg-type]
        return RAD_PER_NS_PER_MHZ * max(most_ns, float(self.element_ns.min()))

    @property
    def widest_detuning_mhz(self) -> float:
        """A ladder's shortest wait says how large a detuning it is meant to capture."""
        waits_ns = self.data.wait_ns * self.data.lengths
        if self.data.random or not waits_ns.any():
            return _WIDEST_DETUNING_MHZ
        return max(_WIDEST_DETUNING_MHZ, 1 / (RAD_PER_NS_PER_MHZ * waits_ns[waits_ns > 0].min()))

    def device(self, point: np.ndarray) -> Device:
        """Played in the group's frame, it has the point's values.

        A point's detuning is the qubit's frequency minus the oscillator's while its neighbours
        are in |0⟩, whereas a device's comes on top of what the frame gives.
        """
        base, qubits = self._base, dict(self._base.qubits)
        values: dict[Group, dict[str, float]] = defaultdict(dict)
        for each, value in zip(self.entries, point.tolist(), strict=True):
            values[each.qubits][each.quantity] = value
        couplings = tuple(replace(c, **_fields(values[c.qubits])) for c in base.couplings)
        for name, qubit in qubits.items():
            if own := values[name,]:
                if self.data.frame == "bare" and name in self.data.qubits:
                    own["detuning_mhz"] += half_zz_mhz(couplings, name)
                qubits[name] = _qubit(qubit, own)
        device = replace(base, qubits=qubits, couplings=couplings)
        for each, value in zip(self.entries, point.tolist(), strict=True):
            if value and each.term.kind == "infidelity":
                total = min(coherence_limit(device, each.qubits) + value, _WORST[len(each.qubits)])
                device = device.with_value(each.term, each.qubits, total)
        return device

    @cached_property
    def _base(self) -> Device:
        """All that is not fitted. Couplings are named in the order of their parameters."""
        data, nominal = self.data, as_seen(self.data.nominal)
        qubits = {name: replace(q, assumptions=()) for name, q in nominal.qubits.items()}
        size = 5 ** len(data.qubits) * 2 ** len(data.excited)
        for name, qubit in qubits.items():
            if name in data.qubits:
                qubits[name] = replace(qubit, **_NOT_TAKEN_OVER)
            elif qubit.thermal_population and name not in data.excited:
                if qubit.t1_ns and 2 * size <= _MOST_THERMAL_STATES:
                    size *= 2
                else:
                    qubits[name] = replace(qubit, thermal_population=0.0)
        couplings = {frozenset(c.qubits): c for c in nominal.couplings}
        couplings |= {frozenset(pair): Coupling(qubits=pair) for pair in self._outer_links}
        if data.native:
            first, second = data.qubits
            couplings[frozenset(data.qubits)] = Coupling(
                qubits=(first, second),
                gate=data.native.gate,  # type: ignore[arg-type]
                control=second if data.native.backwards else None,
                cz_ns=self._duration_ns("cz_ns", data.qubits),
                **self.held,
            )
        return replace(nominal, qubits=qubits, couplings=tuple(couplings.values()))

    def links(self, neighbours: Iterable[str]) -> list[tuple[str, str]]:
        """Each qubit of the group with each of these that it may be coupled to."""
        nominal = self.data.nominal
        pairs = [(name, other) for other in neighbours for name in self.data.qubits]
        return [pair for pair in pairs if not nominal.couplings or nominal.coupling(*pair)]

    @property
    def _outer_links(self) -> list[tuple[str, str]]:
        return self.links(dict.fromkeys(self.data.excited + self.data.driven))

    def _stated(self, name: str, qubits: Group) -> float | None:
        return as_seen(self.data.nominal).value(FIELDS[name], qubits)

    def _duration_ns(self, name: str, qubits: Group) -> float:
        stated = self._stated(name, qubits)
        return USUAL_NS[name] if stated is None else stated

    def _neighbours_relaxation(self, name: str) -> FittedTerm:
        """A wait sees a small ZZ only times the neighbour's stay in |1⟩, so the file must help."""
        term = ERRORS["t1_ns"]
        entry, t1_ns = self._entry(term, (name,)), self._stated(term.name, (name,))
        if self.data.random or not t1_ns or math.isinf(t1_ns):
            return entry
        return entry._replace(centre=1 / t1_ns, width=term.scale / t1_ns, early=term.scale / t1_ns)

    @cached_property
    def assumed(self) -> Group:
        """The qubits that every long circuit leaves on the equator, as flipping does.

        Such circuits cannot tell a smaller rotation from a weaker signal, so the priors of the
        readout and the decay have to be those of a usual qubit.
        """
        data = self.data
        if data.random:
            return ()
        bits = (np.arange(data.dim)[:, None] >> np.arange(len(data.qubits))[::-1]) & 1
        ones = data.ideal_probabilities[data.lengths >= data.lengths.max() / 4] @ bits
        return tuple(compress(data.qubits, np.abs(ones - 0.5).max(axis=0) < 0.1))

    def _as_usual(self, entry: FittedTerm) -> FittedTerm:
        """With the prior that it has on an `assumed` qubit: the file's value, or a usual one."""
        qubit = self.data.nominal.qubit(entry.qubits[0])
        rates = {RELAXATION: qubit.t1_ns, DEPHASING: qubit.t2_ns}
        if entry.quantity in rates:
            centre = width = 1 / (rates[entry.quantity] or _USUAL_LIFETIME_NS)
        elif entry.quantity in MISREAD:
            centre = qubit.readout_error[MISREAD.index(entry.quantity)] or entry.centre
            width = _USUAL_MISREAD
        elif entry.quantity in _USUAL_WIDTHS:
            centre, width = entry.low, min(_USUAL_WIDTHS[entry.quantity], entry.width)
        else:
            return entry
        return entry._replace(centre=centre, width=width, early=min(entry.early, width))

    def _of_gate(self, gate: str, qubits: Group) -> Iterator[FittedTerm]:
        """Those of the qubit or the pair that plays it."""
        for term in FITTED.values():
            if term.qubit_count == len(qubits) and term.belongs_to(gate) and not term.on_demand:
                given = term.kind == "duration" and self._stated(term.name, qubits) is not None
                if not (given and self.trust_durations):
                    yield self._entry(term, qubits)

    def _entry(self, term: ErrorTerm, qubits: Group) -> FittedTerm:
        """The term's prior, with what the circuits say of its size."""
        prior = term.prior
        assert prior
        centre, width, low, longest = prior.centre, prior.width, prior.low, self.data.lengths.max()
        if prior.stated and (stated := self._stated(term.name, qubits)) is not None:
            centre = stated
        # Random sequences lose their signal to a rotation, so their lengths and delays say
        # how small it must be. Other circuits may amplify it to many turns, and count them.
        random = self.data.random
        element_ns = self.element_ns.max() if random else self.element_ns.min()
        if prior.early is not None:
            early = prior.early
        elif term.kind == "duration":  # qubits that are probed with long delays tend to be slow
            width = max(centre, prior.centre, float(self.data.wait_ns.max()) / 20)
            early = width / 10
        elif term.kind == "lifetime":
            rate = 1 / float(np.max(self.element_ns * self.data.lengths))
            centre, width, early, low = rate / 3, 1 / element_ns, 3 * rate, low * rate
        elif term.fitted == VARIANCE:  # at its widest it leaves long circuits no signal
            width = early = (3 / self.reach_rad_per_mhz) ** 2
            centre = low = (_LEAST_SPREAD_RAD / self.reach_rad_per_mhz) ** 2
        elif term.kind == "frequency":
            one_rad_mhz = 1 / (RAD_PER_NS_PER_MHZ * element_ns)
            width = min(one_rad_mhz, self.widest_detuning_mhz) + abs(centre)
            early = 1 / self.reach_rad_per_mhz + abs(centre) if random else width
        elif term.signed:
            early = min(longest**-0.5, width) if random else width
        else:
            early = min(1 / longest, _MOST_LOSS)
            centre *= early
        return FittedTerm(term.fitted, qubits, centre, width, float(early), low, prior.high)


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


def point_of(parameters: PhysicalParameters, device: Device) -> np.ndarray:
    """The inverse of `PhysicalParameters.device`. What a device does not state is NaN."""
    device = as_seen(device)

    def value(entry: FittedTerm) -> float | None:
        quantity, qubit = entry.quantity, device.qubit(entry.qubits[0])
        if quantity == RELAXATION:
            return qubit.t1_ns and 1 / qubit.t1_ns
        if quantity == DEPHASING:
            return qubit.t1_ns and qubit.t2_ns and max(1 / qubit.t2_ns - 0.5 / qubit.t1_ns, 0)
        if quantity == VARIANCE:
            return qubit.frequency_spread_mhz**2
        if quantity in MISREAD:
            return qubit.readout_error[MISREAD.index(quantity)]
        if quantity == "detuning_mhz" and parameters.data.frame == "bare":
            return qubit.detuning_mhz - half_zz_mhz(device.couplings, entry.qubits[0])
        stated = device.value(entry.term, entry.qubits)
        if stated and entry.term.kind == "infidelity":
            return max(stated - coherence_limit(device, entry.qubits), 0)
        return stated

    return np.array(list(map(value, parameters.entries)), float)
