"""The germs that a tune-up may repeat, what ladders of their depths tell, and which to play.

Germs are written for the qubits "first" and "second", of which the first is a gate's control.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import schur

from calib2rb.circuits.decompositions import euler_angles
from calib2rb.circuits.explicit import ExplicitCircuits, Pulse, Pulses, wait, x90, z
from calib2rb.core.data import Group
from device_models._io.units import format_time
from device_models.channels.unitaries import X90
from device_models.devices.device import FIELDS, Device
from device_models.devices.fields import ErrorTerm
from device_models.dynamics.system import build_system

ROLES = ("first", "second")
_QUADRATURES = np.array([0, 0.25])  # in turns
_FLIP = X90 @ X90
# Rotations that take Z to each axis.
_TO_AXIS = {"X": np.array([[1, -1], [1, 1]]) / np.sqrt(2), "Y": X90.conj().T, "Z": np.eye(2)}
_GATE_NAMES = {"cz": "CZ", "ecr": "ECR", "sqrt_iswap": "√iSWAP"}
_STATE_NAMES = {"X": ("+", "−"), "Y": ("+i", "−i"), "Z": ("0", "1")}

# The Fisher information does not see a wrong branch, so the ladder has a rule of its own. The first
# rung gathers at most a quarter turn from the whole range. Each further one is at most `_RATIO`
# times as deep, and the shots of the one below predict its phase to a quarter turn at 3.6σ.
_REACH_RAD, _RATIO, _SIGMAS = math.pi / 2, 4, 3.6
_FEWEST_PHASES = 3  # of a top rung
_SAMPLES = 6  # of the range, over which variances are averaged
_NUDGE = 1e-6  # of the range
_SURE_CONTRAST = 0.6  # a probe that falls below it somewhere on its ladder is trusted less
_POWER = 4  # of the variances in their mean, so that the worst counts most


@dataclass(frozen=True, eq=False)
class Probe:
    """One qubit starts on a circle, and is read in two quadratures of it.

    The other qubit of a pair starts at an end of an axis, and is read along that axis.
    """

    name: str
    site: int  # of the qubit on the circle
    # For each qubit, the rotation that takes the equator to its circle, or |0⟩ to its state.
    frames: tuple[np.ndarray, ...]

    def preparation(self) -> Pulses:
        return _pulses_for([f @ X90 if k == self.site else f for k, f in enumerate(self.frames)])

    def ending(self, turns: np.ndarray | float) -> Pulses:
        """Reads along the direction that lies so many turns around the circle."""
        quadratures = X90.conj().T @ _rz(2 * np.pi * turns)
        undone = [frame.conj().T for frame in self.frames]
        return _pulses_for([quadratures @ u if k == self.site else u for k, u in enumerate(undone)])


@dataclass(frozen=True, eq=False)
class Germ:
    name: str
    pulses: Pulses
    probes: Sequence[Probe]

    def circuits(self, probe: Probe, repeats: int, phases: int = 2) -> ExplicitCircuits:
        """Three or more phases around the circle also show a bias, as of leakage or the readout."""
        turns = _QUADRATURES[None] if phases == 2 else np.arange(phases)[:, None] / phases
        name = ", ".join(filter(None, (self.name, probe.name)))
        parts = probe.preparation(), self.pulses, repeats, probe.ending(turns)
        return ExplicitCircuits(*parts, sequences=len(turns), bases=turns.shape[1], name=name)


def _pulses_for(unitaries: Sequence[np.ndarray]) -> Pulses:
    """One for each qubit, always of two pulses, so that circuits share their templates."""
    roles, angles = ROLES[: len(unitaries)], [euler_angles(each) for each in unitaries]
    first, second, third = (
        tuple(Pulse("z", (role,), own[..., k]) for role, own in zip(roles, angles, strict=True))
        for k in range(3)
    )
    return first + x90(roles) + second + x90(roles) + third


def pulse_germs(size: int, *angles_deg: int, gap_ns: float = 0.0) -> Iterator[Germ]:
    """An X90 and a virtual Z on each qubit in turn, and then a gap if there is one."""
    for site, degrees in product(range(size), angles_deg):
        own, angle_rad = (ROLES[site],), np.radians(degrees)
        name = "X90" + f"·Z{degrees}" * bool(degrees) + f"·{_wait_name(gap_ns)}" * bool(gap_ns)
        pulses = x90(own) + z(own, angle_rad) + wait(gap_ns) * bool(gap_ns)
        about_its_axis = schur(_rz(angle_rad) @ X90, output="complex")[1]
        yield Germ(name, pulses, [_probe(size, site, about_its_axis, "Z", 0)])


def wait_germ(size: int, wait_ns: float) -> Germ:
    choices = product(range(size), range(size))
    probes = [_probe(size, site, np.eye(2), "Z", level) for site, level in choices]
    return Germ(_wait_name(wait_ns), wait(wait_ns), probes)


def echo_germs(size: int, wait_ns: float) -> Iterator[Germ]:
    """They tell slow noise, which they undo, from T2."""
    for site in range(size):
        pulses = wait(wait_ns) + x90((ROLES[site],)) * 2 + wait(wait_ns)
        yield Germ("echo", pulses, [_probe(size, site, np.eye(2), "Z", 0)])


def decay_circuit(size: int, wait_ns: float, repeats: int) -> ExplicitCircuits:
    start = _pulses_for([_FLIP] * size)
    return ExplicitCircuits(start, wait(wait_ns), repeats, name=f"{_wait_name(wait_ns)}, from |1⟩")


def gate_germs(gate: str, gap_ns: float = 0.0) -> Iterator[Germ]:
    """The two-qubit gate, followed by each pair of Paulis. A gap stands in for any flips."""
    probes = [
        _probe(2, site, _TO_AXIS[about] @ _rz(start_rad), axis, level, f" about {about}")
        for site, axis, level in product(range(2), "ZXY", range(2))
        for about, start_rad in product("ZXY", (0, np.pi / 2))
    ]
    for paulis in product("IZXY", repeat=2):
        flipped, rotated = (
            tuple(role for role, pauli in zip(ROLES, paulis, strict=True) if pauli in these)
            for these in ("XY", "YZ")
        )
        pulses = x90(flipped) * 2 * bool(flipped) + z(rotated, np.pi) * bool(rotated)
        name = _GATE_NAMES[gate] + f"·{''.join(paulis)}" * bool(pulses)
        if gap_ns and not flipped:
            name, pulses = f"{name}·{_wait_name(gap_ns)}", pulses + wait(gap_ns)
        yield Germ(name, (Pulse(gate, ROLES), *pulses), probes)  # type: ignore[arg-type]


def resonance_sweep(gate: str, repeats: int, points: int) -> ExplicitCircuits:
    """From |10⟩ and |11⟩, for a swap and for leakage, whose phase may run from gate to gate.

    Two flips about axes φ apart are a real rotation about Z by 2φ. Unlike a virtual one, it shifts
    that phase whether the controller cancels the oscillators' beat or not. With an odd number of
    points both 2φ and φ, which a leak of the flipped qubit feels, cover the circle evenly.
    """
    own, angles_rad = ROLES[:1], 2 * np.pi * (np.arange(points) + 0.5) / points
    flips = x90(own) * 2 + z(own, angles_rad) + x90(own) * 2 + z(own, -angles_rad)
    start = _pulses_for([_FLIP, np.array([np.eye(2), _FLIP])])
    germ = Pulse(gate, ROLES), *flips  # type: ignore[arg-type]
    name = f"{_GATE_NAMES[gate]}·swept Z, from |10⟩ and |11⟩"
    return ExplicitCircuits(start, germ, repeats, sequences=points, preparations=2, name=name)


def beat_circuits(gate: str, repeats: int, wait_ns: float) -> ExplicitCircuits:
    """The same with a wait in place of the flips. Several of them tell how fast that phase runs."""
    name = f"{_GATE_NAMES[gate]}·{_wait_name(wait_ns)}, from |10⟩ and |11⟩"
    germ = Pulse(gate, ROLES), *wait(wait_ns)  # type: ignore[arg-type]
    return replace(resonance_sweep(gate, repeats, 1), germ=germ, name=name)


def played_on(circuits: ExplicitCircuits, groups: Sequence[Group]) -> ExplicitCircuits:
    """With the qubits of every group in place of their roles."""

    def named(pulses: Pulses) -> Pulses:
        return tuple(
            p._replace(qubits=tuple(g[ROLES.index(role)] for g in groups for role in p.qubits))
            for p in pulses
        )

    name = circuits.name
    for role, *names in zip(ROLES, *groups, strict=False):
        name = name.replace(f"{{{role}}}", names[0] if len(names) == 1 else f"the {role}")
    first, germ, last = map(named, (circuits.preparation, circuits.germ, circuits.ending))
    return replace(circuits, preparation=first, germ=germ, ending=last, name=name)


def _probe(size: int, site: int, circle: np.ndarray, axis: str, level: int, how: str = "") -> Probe:
    if size == 1:
        return Probe("", 0, (circle,))
    state = _TO_AXIS[axis][:, :: -1 if level else 1]
    name = f"{{{ROLES[site]}}} read{how}, {{{ROLES[1 - site]}}} in |{_STATE_NAMES[axis][level]}⟩"
    return Probe(name, site, (state, circle) if site else (circle, state))


def _rz(angles_rad: np.ndarray | float) -> np.ndarray:
    return np.eye(2) * np.exp(np.multiply.outer(angles_rad, [-0.5j, 0.5j]))[..., None]


def _wait_name(wait_ns: float) -> str:
    return f"wait {format_time(round(wait_ns, 3))}"


@dataclass(frozen=True)
class Goal:
    """One miscalibration to be measured, in its term's unit."""

    term: ErrorTerm
    qubits: Group
    reach: float  # to either side of zero
    precision: float


@dataclass(frozen=True, eq=False)
class Ladder:
    germ: Germ
    probe: Probe
    depths: tuple[int, ...]
    # In one shot of the top rung, with each goal's precision as its unit: (samples, goals, goals).
    information: np.ndarray


def rung_shots(contrast: float) -> int:
    """Of each quadrature of a lower rung, whose phase they then know to 1/(contrast·√shots)."""
    return math.ceil((_RATIO * _SIGMAS / _REACH_RAD / contrast) ** 2)


class LadderModel:
    """A group's gates at samples of the range, each also with every goal nudged.

    Arrays begin with the axes (samples, 1 + goals).
    """

    def __init__(self, device: Device, goals: Sequence[Goal]) -> None:
        self.goals, self.roles = goals, ROLES[: len(device.qubits)]
        self.reaches = np.array([goal.reach for goal in goals])
        # A Latin hypercube. It is part of the method, so the experiment's seed does not move it.
        strata = np.tile(np.linspace(-1, 1, 2 * _SAMPLES + 1)[1::2], (len(goals), 1))
        samples = np.random.default_rng(0).permuted(strata, axis=1).T
        samples += np.random.default_rng(1).uniform(-1, 1, samples.shape) / _SAMPLES
        # Large miscalibrations tilt the germs, which then show some that small ones would hide.
        samples = np.vstack([samples, samples[0] / 20])
        points = (samples[:, None] + _NUDGE * np.eye(len(goals) + 1)[:, 1:]) * self.reaches
        systems = []
        for point in points.reshape(-1, len(goals)).tolist():
            moved = device
            for goal, value in zip(goals, point, strict=True):
                moved = moved.with_value(goal.term, goal.qubits, value)
            systems.append(build_system(moved, self.roles))
        self.system, shape = systems[0], (*points.shape[:2], *[systems[0].size] * 2)
        self._layer = cache(lambda **keys: np.reshape([s.layer(**keys) for s in systems], shape))
        self._ends = cache(self._ends_of)
        spread = FIELDS["frequency_spread_mhz"]
        detunings = [goal.qubits if goal.term.name == "detuning_mhz" else () for goal in goals]
        self.spreads = np.array([device.value(spread, on) if on else 0 for on in detunings])

    def ladders(self, germ: Germ, longest: int) -> Iterator[Ladder]:
        """One for each probe and each depth of the top rung."""
        depths = [2**k for k in range(longest.bit_length())]
        depths = sorted({*depths, longest // 8 * 8} - {0})  # germs have periods up to 8
        starts, reads = map(np.stack, zip(*map(self._ends, germ.probes), strict=True))
        matrix = self._played(germ.pulses, np.eye(self.system.size))
        odds = np.array(  # (depths, probes, samples, 1 + goals, quadratures, outcomes)
            [(reads @ (np.linalg.matrix_power(matrix, m) @ starts)).real for m in depths]
        ).reshape(len(depths), *starts.shape[:3], 2, -1)
        centres = odds[:, :, :, :1]
        slopes = (odds[:, :, :, 1:] - centres) / (_NUDGE * self.reaches[:, None, None])

        # The phase that each repeat gathers from each goal, before any of it has decayed.
        early = min(4, len(depths) - 1)
        rates = np.sqrt(2 * np.sum(slopes[early] ** 2, axis=(-2, -1))).max(axis=1) / depths[early]
        dephasing = np.outer(np.square(depths), np.sum((rates * self.spreads) ** 2, axis=1))

        precisions = np.array([goal.precision for goal in self.goals])[:, None, None]
        # A model that is nearly right cannot gain from an outcome that is nearly certain.
        scores = (slopes * precisions / np.sqrt(centres + 0.01)).reshape(*slopes.shape[:4], -1)
        information = scores @ scores.mT / 2 * np.exp(-dephasing)[..., None, None, None]
        contrasts = np.linalg.norm(np.diff(centres), axis=-2)[..., 0, 0]
        # Against the best sample at the same depth, so that decay does not count twice.
        evenness = contrasts.min(axis=2) / contrasts.max(axis=2).clip(min=0.5)
        for k, probe in enumerate(germ.probes):
            for top, depth in enumerate(depths):
                worst = evenness[min(3, top) : top + 1, k].min()
                trust = np.clip(worst / _SURE_CONTRAST, 0.1, 1) ** 4
                rungs = _rungs(depth, rates[k] @ self.reaches)
                yield Ladder(germ, probe, rungs, trust * information[top, k])

    def _ends_of(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        """The state that it prepares, and the rows that read its two quadratures.

        The other qubit's outcome is left out: it has one quadrature, which would hide a sign.
        """
        start = self._played(probe.preparation(), self.system.initial[:, None])
        endings = map(probe.ending, _QUADRATURES)
        outcomes = self.system.readout.reshape(*[2] * len(self.roles), -1)
        readout = np.moveaxis(outcomes, probe.site, 0).reshape(2, -1, self.system.size).sum(axis=1)
        each = [readout @ self._played(e, np.eye(self.system.size)) for e in endings]
        return start, np.concatenate(each, axis=2)

    def _played(self, pulses: Pulses, states: np.ndarray) -> np.ndarray:
        for pulse in pulses:
            if pulse.kind == "z":
                charges = sum(self.system.charges[ROLES.index(role)] for role in pulse.qubits)
                states = np.exp(-1j * np.multiply(pulse.angles_rad, charges))[:, None] * states
            elif pulse.kind in ("x90", "wait"):
                states = self._layer(x90=pulse.qubits, wait_ns=pulse.wait_ns) @ states
            else:
                states = self._layer(cz=(pulse.qubits,), gate=pulse.kind) @ states
        return states


def _rungs(top: int, range_rad: float) -> tuple[int, ...]:
    """`range_rad` is per repeat. A second rung shows a value beyond even a narrow range."""
    depths = [top]
    while depths[0] > 1 and (depths[0] * range_rad > _REACH_RAD or len(depths) < 2):
        depths.insert(0, 2 ** max(math.ceil(math.log2(depths[0] / _RATIO)), 0))
    return tuple(depths)


class ChosenLadders:
    """Some ladders, and how well shots on their top rungs measure the goals."""

    def __init__(self, ladders: Sequence[Ladder], goals: Sequence[Goal]) -> None:
        self.ladders, self.goals = ladders, goals
        self.information = np.array([each.information for each in ladders])
        self.prior = np.diag([(goal.precision / goal.reach) ** 2 for goal in goals])
        self.lower_circuits = sum(2 * (len(each.depths) - 1) for each in ladders)

    def variances(self, shots: np.ndarray) -> np.ndarray:
        """Of each goal in units of its precision, averaged over the range."""
        return np.einsum("sjj->j", self._covariances(shots)) / len(self.information[0])

    def loss(self, shots: np.ndarray) -> float:
        return float(np.mean(self.variances(shots) ** _POWER) ** (1 / _POWER))

    def best_shares(self, total: float, shares: np.ndarray, steps: int) -> np.ndarray:
        """Titterington's multiplicative steps: each share grows as its shots lower the loss."""
        flat = self.information.reshape(len(shares), -1)
        for _ in range(steps):
            covariances = self._covariances(total * shares)
            variances = np.einsum("sjj->j", covariances)
            pulls = covariances * (variances / variances.max()) ** (_POWER - 1) @ covariances
            shares = shares * (flat @ pulls.ravel()).clip(min=1e-300) ** 0.25
            shares /= shares.sum()
        return shares

    def _covariances(self, shots: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.prior + np.tensordot(shots, self.information, 1))

    def thinned(self, shots: float, circuits: int, low_shots: int) -> "ChosenLadders | None":
        """The few ladders that repay their lower rungs; None if too few fit for all the goals."""
        shares = self.best_shares(shots, np.full(len(self.ladders), 1 / len(self.ladders)), 100)
        best: dict[tuple[Germ, Probe], int] = {}  # a germ is climbed once with each probe
        for k in np.argsort(-shares, kind="stable").tolist():
            best.setdefault((self.ladders[k].germ, self.ladders[k].probe), k)

        def rated(own: list[Ladder], shares: np.ndarray) -> tuple[float, ChosenLadders, np.ndarray]:
            choice = ChosenLadders(own, self.goals)
            spare = max(shots - low_shots * choice.lower_circuits, shots / 4)
            shares = choice.best_shares(spare, shares / shares.sum(), 8)
            return choice.loss(spare * shares), choice, shares

        distinct = self._distinct(list(best.values()))
        loss, choice, shares = rated(distinct, np.ones(len(distinct)))
        while True:
            own, lower = choice.ladders, choice.lower_circuits
            fits = lower + _FEWEST_PHASES * len(own) <= min(circuits, shots / low_shots)
            spares = range(len(own)) if len(own) > 1 else ()
            fewer = (rated([*own[:k], *own[k + 1 :]], np.delete(shares, k)) for k in spares)
            least = min(fewer, key=lambda each: each[0], default=(math.inf, choice, shares))
            if least[0] > loss * (1.05 if fits else 30):
                return choice if fits else None
            loss, choice, shares = least

    def _distinct(self, ranked: list[int]) -> list[Ladder]:
        """The first few that differ in what they measure, since many probes are equivalent."""
        means = self.information[ranked].mean(axis=1).reshape(len(ranked), -1)
        means /= np.linalg.norm(means, axis=1, keepdims=True).clip(min=1e-300)
        kept: list[int] = []
        for k in range(len(ranked)):
            if len(kept) < 2 * len(self.prior) + 2 and not (means[kept] @ means[k] > 0.95).any():
                kept.append(k)
        return [self.ladders[ranked[k]] for k in kept]

    def phases(self, count: int, shots: float) -> np.ndarray:
        """At how many phases to read each top rung, if `count` circuits share the shots evenly."""
        phases = np.full(len(self.ladders), _FEWEST_PHASES)
        more = np.eye(len(phases), dtype=int)
        while phases.sum() < count:
            phases += more[np.argmin([self.loss((phases + one) * shots / count) for one in more])]
        return phases
