"""Planning a tune-up: what to measure, on which model, and how a budget is shared."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calib2rb.circuits.explicit import ExplicitCircuits
from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.plans.plan import Block, Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.runs.backends.limits import longest_length, longest_like
from calib2rb.runs.planning import germs
from calib2rb.runs.planning.forecast import costs
from calib2rb.runs.planning.germs import ROLES, ChosenLadders, Germ, Goal, Ladder, LadderModel
from calib2rb.runs.protocols.catalog.tuneup import ZZ_CASE, TuneupSettings, amplified_terms, size_in
from calib2rb.runs.protocols.plans import conditions, draw_plan, settings_count
from device_models._io.errors import InputError, warn
from device_models.devices.device import ERRORS, Coupling, Device, Qubit, half_zz_mhz
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import FLUXED
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

# By the qubits in a group.
_SHOTS, _CIRCUITS = {1: 15_000, 2: 60_000}, {1: 64, 2: 300}
_MOST_TURNS = 3  # a whole device takes no more shots than so many groups
_ZZ_SHARE = 0.5  # of a qubit's budget, for the wait beside an excited neighbour
_RANDOM_SHARE = {1: 0.2, 2: 0.1}  # of the circuits
_SWEEP_SHARE = 0.39  # of the rest

# The default range and precision. Frequencies are for pulses of up to 128 ns, and then scale.
_DEFAULTS = {
    "amplitude_error": (0.05, 1e-4),
    "pulse_phase_rad": (0.05, 1e-4),
    "detuning_mhz": (0.5, 2e-4),
    "zz_mhz": (0.25, 5e-4),
}
_OF_A_CZ, _OF_OTHER_GATES = (0.5, 1e-3), (0.1, 1e-3)
_SLOWEST_NS = 128.0
_LOOSER_IN_A_PAIR = 3  # for the qubits' miscalibrations, which the gate's infidelity dwarfs
_LONGEST_PULSES = 1024  # no circuit lasts longer than so many

_TYPICAL = Qubit(t1_ns=60e3, t2_ns=50e3, x90_ns=32.0, readout_error=(0.02, 0.04))
_TYPICAL_GATE = Coupling(qubits=ROLES, cz_ns=100.0, cz_error=5e-3)
_TYPICAL_SPREAD_MHZ, _SPREAD_TIMES_T2 = 0.005, 0.6  # whichever is less
_SWEEP_REPEATS, _SWEEP_POINTS_PER_REPEAT = 24, 1.7  # a resonance is 5.6/repeats wide
_TICK_NS = 4.0  # of waits, where no clock is known


def tuneup_plan(experiment: TuneupSettings) -> Plan:
    """Within the experiment's budgets, and no larger than its `precision` needs."""
    designs = [TuneupDesign(experiment, point) for point in conditions(experiment)]
    weights = np.array([each.weight for each in designs])
    shots = weights * [_SHOTS[each.size] for each in designs]
    shots *= min(1, _MOST_TURNS * shots.max() / shots.sum())
    circuits = weights * [_CIRCUITS[each.size] for each in designs]
    if experiment.budget_circuits:
        circuits = circuits * experiment.budget_circuits / circuits.sum()
    if experiment.budget_shots:
        shots = shots * experiment.budget_shots / shots.sum()
    elif experiment.shots:
        shots = circuits * experiment.shots

    def planned(scale: float) -> Plan:
        each = zip(designs, np.floor(scale * shots + 1e-6), circuits + 1e-6, strict=True)
        explicit = dict(design.sized(int(own), int(count)) for design, own, count in each)
        return draw_plan(experiment, list(explicit), explicit)

    def affordable(plan: Plan, budget_ns: float) -> float:
        """The multiple of its shots that would fill the time that loading leaves."""
        spent = costs(plan).values()
        room_s = budget_ns / 1e9 - sum(cost.loading_s for cost in spent)
        return max(room_s / sum(cost.shots_s for cost in spent), 0.1)

    if (budget_ns := experiment.budget_ns) is None:
        plan = planned(1)
    else:  # where the gates take the time, shorter circuits leave shots for the ladders
        for each in designs:
            fitting = 2 * budget_ns / shots.sum() / each.x90_ns
            each.longest_pulses = int(np.clip(fitting, _LONGEST_PULSES // 16, _LONGEST_PULSES))
        scale = affordable(planned(1), budget_ns)
        while (share := affordable(plan := planned(scale), budget_ns)) < 1:
            scale *= min(share, 0.98)
    if (experiment.shots or math.inf) < (least := max(each.low_shots for each in designs)):
        warn(f"shots: with fewer than {least}, a ladder may mistake its number of turns")
    if experiment.precision and (lack := max(each.lack for each in designs)) > 1.02:
        warn(f"precision: within the budget, an uncertainty will be {lack:.2g} times as large")
    return plan


class TuneupDesign:
    """The circuits of one point. All its groups play those that suit one of the worse."""

    def __init__(self, experiment: TuneupSettings, point: Point) -> None:
        self.experiment, self.point, self.size = experiment, point, len(point.groups[0])
        natives = natives_of(experiment.device, point.groups, experiment.two_qubit_gate)
        self.gate = next((native.gate for native in natives.values()), "")
        backwards = {pair for pair, native in natives.items() if native.backwards}
        self.groups = [group[::-1] if group in backwards else group for group in point.groups]
        self.only_zz = point.case.endswith(ZZ_CASE)
        self.waits = not experiment.limits.no_waits
        self.longest_pulses = _LONGEST_PULSES
        self.weight = _ZZ_SHARE if self.only_zz else 1.0
        devices = sorted(map(self._alone, self.groups), key=_shortest_t2_ns)
        self.device = devices[len(devices) // 10]
        self.x90_ns = max(qubit.x90_ns or 0 for qubit in self.device.qubits.values())
        readouts = [1 - sum(q.readout_error) for each in devices for q in each.qubits.values()]
        # A rung below the top has lost about a tenth more to decay.
        self.low_shots = germs.rung_shots(0.9 * max(float(np.quantile(np.abs(readouts), 0.1)), 0.5))
        self.lack = 1.0  # the worst uncertainty of the last size, in units of its precision

    def sized(self, shots: int, circuits: int) -> tuple[Point, list[Block]]:
        """The point with its random sequences, and its explicit blocks."""
        fixed = self.experiment.shots
        low = fixed or max(self.low_shots, shots // (150 * self.size))
        room = min(circuits, shots // low)  # for circuits of that many shots
        point = replace(self.point, shots=low) if self.only_zz else self._with_sequences(room, low)
        random = len(point.lengths) * point.sequences * settings_count(self.experiment, point)
        for checks, depth in self._ever_smaller(room - random):
            used = random + sum(math.prod(check.shape) for check in checks)
            shallow = [each for each in self.ladders if each.depths[-1] <= depth]
            spare, count = shots - used * low, circuits - used
            choice = spare > 0 and ChosenLadders(shallow, self.goals).thinned(spare, count, low)
            if choice:
                break
        else:
            key = "budget_circuits" if circuits * low <= shots else "the budget"
            raise InputError(
                f"{key}: {shots:,} shots in {circuits:,} circuits are too few to capture the range "
                "on each group; raise the budget, or narrow `capture`"
            )
        spare, count = spare - choice.lower_circuits * low, count - choice.lower_circuits
        count = min(count, spare // low, 7 * len(choice.ladders))
        phases, high = choice.phases(count, spare), fixed or spare // count
        if self.experiment.precision and not fixed:
            needed = math.ceil(1.1 * high * choice.variances(high * phases).max())
            limited = self.experiment.budget_shots or self.experiment.budget_ns is not None
            high = max(min(needed, high if limited else 10**9), low)
        self.lack = math.sqrt(choice.variances(high * phases).max())
        explicit = [(each, low) for each in checks]
        for ladder, count in zip(choice.ladders, phases.tolist(), strict=True):
            *lower, top = ladder.depths
            explicit += [(ladder.germ.circuits(ladder.probe, depth), low) for depth in lower]
            explicit.append((ladder.germ.circuits(ladder.probe, top, count), high))
        return point, [Block(point, germs.played_on(c, self.groups), n) for c, n in explicit]

    def _ever_smaller(self, room: int) -> Iterator[tuple[list[ExplicitCircuits], int]]:
        """Circuits beside the ladders, and the deepest rung, for ever smaller budgets."""
        sweep, deepest = self._sweep(room), max(each.depths[-1] for each in self.ladders)
        if self.waits and not self.only_zz:
            yield sweep + self._decays() + self._tails(), deepest
            yield sweep + self._decays(), deepest
        yield from ((sweep, deepest >> k) for k in range(0, deepest.bit_length() - 2, 2))

    @cached_property
    def goals(self) -> list[Goal]:
        """Beside an excited neighbour the detuning stands for the sum with its ZZ."""
        goals = [
            self._goal(term, qubits)
            for qubits in [(role,) for role in ROLES[: self.size]] + [ROLES] * (self.size == 2)
            for term in amplified_terms()
            if term.qubit_count == len(qubits)
            and term.belongs_to("x90" if len(qubits) == 1 else self.gate)
        ]
        if not self.waits:  # pulses alone cannot tell a frequency from the phases of the gates
            return [goal for goal in goals if goal.term.kind != "frequency"]
        if not self.point.excited:
            return goals
        detuning = next(goal for goal in goals if goal.term.kind == "frequency")
        zz = self._goal(ERRORS["zz_mhz"], ROLES)
        if self.only_zz:  # the other end of the difference has an uncertainty too
            goals = [replace(detuning, precision=0.8 * zz.precision)]
        return [replace(g, reach=g.reach + zz.reach * (g.term is detuning.term)) for g in goals]

    def _goal(self, term: ErrorTerm, roles: tuple[str, ...]) -> Goal:
        experiment, is_of_cz = self.experiment, self.gate == "cz" and len(roles) == 2
        reach, precision = _DEFAULTS.get(term.name, _OF_A_CZ if is_of_cz else _OF_OTHER_GATES)
        if term.kind == "frequency":
            reach, precision = np.multiply((reach, precision), min(_SLOWEST_NS / self.x90_ns, 1))
        precision *= _LOOSER_IN_A_PAIR if len(roles) < self.size else 1
        reach = size_in(experiment.capture, term, reach)
        reach += self._stated(experiment.device, term, roles) if experiment.device else 0
        if term.kind == "angle":
            reach = min(reach, 0.9 * term.high)
        return Goal(term, roles, float(reach), size_in(experiment.precision, term, precision))

    def _stated(self, device: Device, term: ErrorTerm, roles: tuple[str, ...]) -> float:
        """The largest size that the device file already gives a term, on any group."""
        if len(roles) > self.size:  # the ZZ of a single qubit
            places = [[name, other] for (name,) in self.groups for other in self.point.excited]
        else:
            places = [[group[ROLES.index(role)] for role in roles] for group in self.groups]
        in_frame = term.name == "detuning_mhz" and self.point.frame == "bare"
        shifts = device.couplings if in_frame else ()
        sizes = (abs((device.value(term, p) or 0) - half_zz_mhz(shifts, p[0])) for p in places)
        return max(sizes, default=0)

    @cached_property
    def ladders(self) -> list[Ladder]:
        model, candidates = LadderModel(self.device, self.goals), [self.wait] if self.waits else []
        if not self.only_zz:
            # A tail passes for a pulse phase under a pulse about another axis, but not in a gap.
            gap_ns = self._on_clock(self.x90_ns) * self.waits
            candidates += germs.pulse_germs(self.size, 0)
            candidates += germs.pulse_germs(self.size, 180, 90, gap_ns=gap_ns)
            # A flux pulse's tail then adds as much to the next gate as after any other rotation.
            gap_ns = self._on_clock(2 * self.x90_ns) * (self.waits and self.gate in FLUXED)
            candidates += germs.gate_germs(self.gate, gap_ns) if self.gate else []
        return [each for germ in candidates for each in model.ladders(germ, self._longest(germ))]

    @cached_property
    def wait(self) -> Germ:
        """Of four pulses' time, unless the range would gather over a radian in that."""
        reach_mhz = sum(goal.reach for goal in self.goals if goal.term.kind == "frequency")
        wait_ns = min(4 * self.x90_ns, 1.2 / (RAD_PER_NS_PER_MHZ * reach_mhz))
        return germs.wait_germ(self.size, self._on_clock(wait_ns))

    def _decays(self) -> list[ExplicitCircuits]:
        """An echo and a decay from |1⟩, which tell T2 and T1 from slow noise and from the gates."""
        wait_ns = self.wait.pulses[0].wait_ns
        repeats = min(self._longest(self.wait), int(_shortest_t2_ns(self.device) / 2 / wait_ns) + 1)
        arm_ns = self._on_clock(repeats * wait_ns / 4 - self.x90_ns)
        echoes = germs.echo_germs(self.size, arm_ns)
        found = [echo.circuits(echo.probes[0], min(self._longest(echo), 2)) for echo in echoes]
        return [*found, germs.decay_circuit(self.size, wait_ns, repeats)]

    def _tails(self) -> list[ExplicitCircuits]:
        """Germs without a gap, one for each quadrature of a tail.

        The ladders predict these but for the tail, so three rungs are enough.
        """
        found, lasting = [], int(_shortest_t2_ns(self.device) / (8 * self.x90_ns))
        for germ in germs.pulse_germs(self.size, 180, 90):
            top = max(min(self._longest(germ), lasting), 1)
            depths = sorted({top // 16 or 1, top // 4 or 1, top})
            found += [germ.circuits(germ.probes[0], depth) for depth in depths]
        return found

    def _sweep(self, room: int) -> list[ExplicitCircuits]:
        """Only under a CZ does a phase run on, since the other gates need their qubits in step."""
        if self.gate != "cz":
            return []
        repeats = min(
            _SWEEP_REPEATS,
            int(_SWEEP_SHARE * room / (2 * _SWEEP_POINTS_PER_REPEAT + 1)),
            int(0.5 / self._infidelity(4, 1)),
            self._within_limits(germs.resonance_sweep(self.gate, 1, 1)),
        )
        points = int(_SWEEP_POINTS_PER_REPEAT * repeats) | 1
        waits_ns = [k * self._on_clock(_TICK_NS) for k in range(repeats // 2 * self.waits)]
        beats = [germs.beat_circuits(self.gate, repeats // 2, wait_ns) for wait_ns in waits_ns]
        return [germs.resonance_sweep(self.gate, repeats, points), *beats] if repeats >= 4 else []

    def _with_sequences(self, room: int, shots: int) -> Point:
        """Up to the length at which a third of the signal is lost."""
        experiment, point = self.experiment, self.point
        pulses, gates = (2, 0) if self.size == 1 else (8, 3)
        longest = min(
            max(int(0.2 / self._infidelity(pulses, gates)), 4),
            self.longest_pulses // (4 * pulses + 8 * gates),
            longest_length(experiment, point) or math.inf,
        )
        afforded = int(_RANDOM_SHARE[self.size] * room) // settings_count(experiment, point)
        steps = np.geomspace(longest, 1, 4)[: max(afforded, 1)].round().astype(int)
        lengths = experiment.lengths or tuple(sorted(set(steps.tolist())))
        sequences = experiment.sequences or max(afforded // len(lengths), 1)
        return replace(point, lengths=lengths, sequences=sequences, shots=shots)

    def _infidelity(self, pulses: int, gates: int) -> float:
        """Roughly, of so many time steps of each kind."""
        gate = self.device.couplings[0] if gates else Coupling(qubits=ROLES)
        per_ns = self.size / (2 * _shortest_t2_ns(self.device))
        x90_error = max(qubit.x90_error for qubit in self.device.qubits.values())
        of_gate = max(gate.cz_error, (gate.cz_ns or 0) * per_ns)
        return pulses * max(x90_error, self.x90_ns * per_ns) + gates * of_gate + 1e-9

    def _longest(self, germ: Germ) -> int:
        """The most repeats. A two-qubit gate counts as four pulses, however long it lasts."""
        pulses = {"z": 0, "x90": 1, "wait": 0}
        each = sum(pulses.get(p.kind, 4) + p.wait_ns / self.x90_ns for p in germ.pulses)
        allowed = self._within_limits(germ.circuits(germ.probes[0], 1))
        if not allowed:
            raise InputError(f"limits: a circuit has room for no germ such as {germ.name}")
        return min(max(int(self.longest_pulses / each), 1), allowed)

    def _within_limits(self, circuits: ExplicitCircuits) -> int:
        block = Block(self.point, germs.played_on(circuits, self.groups), 1)
        longest = longest_like(self.experiment, block)
        return _LONGEST_PULSES if longest is None else longest

    def _on_clock(self, wait_ns: float) -> float:
        tick_ns = self.experiment.limits.clock_ns or _TICK_NS
        return round(max(wait_ns // tick_ns, 1) * tick_ns, 9)

    def _alone(self, group: Sequence[str]) -> Device:
        """A group's noise as the device file has it, and typical values for what that lacks."""
        device, qubits = self.experiment.device, {}
        for role, name in zip(ROLES, group, strict=False):
            own = device.qubit(name) if device else _TYPICAL
            t1_ns = own.t1_ns or own.t2_ns or _TYPICAL.t1_ns or 0
            t2_ns = min(own.t2_ns or t1_ns, 2 * t1_ns, 1e15)
            typical_mhz = min(_TYPICAL_SPREAD_MHZ, 1e3 * _SPREAD_TIMES_T2 / t2_ns)
            qubits[role] = Qubit(
                t1_ns=t1_ns,
                t2_ns=t2_ns,
                x90_ns=own.x90_ns or _TYPICAL.x90_ns,
                x90_error=own.x90_error,
                readout_error=own.readout_error,
                thermal_population=own.thermal_population,
                frequency_spread_mhz=own.frequency_spread_mhz or typical_mhz,
            )
        if len(group) == 1:
            return Device(qubits=qubits)
        gate = device.coupling(*group) if device else None
        gate = gate if gate and gate.cz_ns is not None else _TYPICAL_GATE
        noise = {"cz_ns": gate.cz_ns, "cz_error": min(gate.cz_error, 0.3), "gate": self.gate}
        return Device(qubits=qubits, couplings=(replace(_TYPICAL_GATE, **noise),))  # type: ignore[arg-type]


def _shortest_t2_ns(device: Device) -> float:
    return min(qubit.t2_ns or 0 for qubit in device.qubits.values())
