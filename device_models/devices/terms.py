"""Every physical error of a qubit or a coupling, each declared once.

A term in `TERMS` is an attribute of `Qubit` or `Coupling`, a key of device files, a part of the
Lindblad model, an unknown of the fit, and a cause with its advice and its correction.
"""

import math
from typing import Any

import numpy as np

from device_models.devices.fields import ErrorTerm, Generator, Knob, Prior

# Operators on the three levels of a transmon. The Paulis leave |2⟩ alone.
ONE, N = np.eye(3), np.diag([0.0, 1.0, 2.0])
X, Z = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]]), np.diag([1.0, -1.0, 0.0])
Y = 1j * X @ Z

X90, PAIR_GATES = ("x90",), ("cz", "ecr", "sqrt_iswap")
CZ, ECR, ISWAP, FLUXED = ("cz",), ("ecr",), ("sqrt_iswap",), ("cz", "sqrt_iswap")
ROTATION = Prior(width=0.3)
GATE_NOISE = "gate_noise"
ANGLE: dict[str, Any] = {
    "kind": "angle",
    "low": -math.pi,
    "high": math.pi,
    "scale": 0.01,
    "prior": ROTATION,
}
_LIFETIME: dict[str, Any] = {"kind": "lifetime", "default": None, "low": 0, "open": True}


def jump(to: int, source: int) -> np.ndarray:
    """|to⟩⟨source|."""
    return np.outer(ONE[to], ONE[source])


def _phase_after(place: int) -> ErrorTerm:
    """Of the first or the second qubit of a two-qubit gate."""
    name, which = f"cz_z{place}_rad", ("first", "second")[place - 1]
    return ErrorTerm(
        name=name,
        reported=name,
        mirror=f"cz_z{3 - place}_rad",
        qubit_count=2,
        **ANGLE,
        gates=PAIR_GATES,
        generator=Generator(-np.kron(N, ONE) if place == 1 else -np.kron(ONE, N), ("after",)),
        cause="cz_z",
        words=f"{which} qubit's phase in the gate",
        knob=Knob(
            name=name,
            words=f"virtual Z on the {which} qubit after the gate",
            setting=f"cz_z{place}_correction_rad",
            virtual=True,
            advice=f"Put Rz({{change}}) on {{{which}}} after each gate on {{qubits}}",
        ),
    )


_EXCHANGE = (np.kron(X, X) + np.kron(Y, Y)) / 2


def _of_gate(
    name: str, gates: tuple[str, ...], control: str, advice: str, virtual: bool = False, **more: Any
) -> ErrorTerm:
    """An angle of one kind of two-qubit gate, with a knob of its own."""
    setting = name.replace("_rad", "_correction_rad")
    knob = Knob(name=name, words=control, setting=setting, advice=advice, virtual=virtual)
    return ErrorTerm(
        name=name, reported=name, qubit_count=2, gates=gates, knob=knob, **ANGLE | more
    )


def _phase_before(place: int) -> ErrorTerm:
    """Only the difference of the two is fitted, since their sum acts the same after the gate."""
    which = ("first", "second")[place - 1]
    return _of_gate(
        f"cz_z{place}_before_rad",
        ISWAP,
        f"virtual Z on the {which} qubit before the gate",
        f"Put Rz({{change}}) on {{{which}}} before each gate on {{qubits}}",
        virtual=True,
        mirror=f"cz_z{3 - place}_before_rad",
        meaning=f"A √iSWAP is preceded by Rz(this) on the {which} qubit.",
        generator=Generator(-np.kron(N, ONE) if place == 1 else -np.kron(ONE, N), ("before",)),
        cause="cz_z",
        words=f"{which} qubit's phase before the gate",
        **{"prior": None, "scale": 0.0} if place == 2 else {},
    )


def _ecr_crosstalk(axis: str, operator: np.ndarray, control: str) -> ErrorTerm:
    return _of_gate(
        f"ecr_i{axis.lower()}_rad",
        ECR,
        f"target's rotation about {axis} during the ECR",
        f"Add a rotation of the target about {axis} by {{change}} rad to the ECR on {{qubits}}, "
        f"with {control}",
        meaning=f"The angle by which an ECR's drive also rotates its target about {axis}.",
        generator=Generator(np.kron(ONE, operator) / 2, ("during",)),
        reverses=axis == "Y",
        cause="ecr_crosstalk",
        words=f"ECR's I{axis} rotation",
    )


def _detail(name: str, gates: tuple[str, ...], meaning: str, **more: Any) -> ErrorTerm:
    """A phase, rate or time that says how another error acts, and is no cause itself."""
    phase: dict[str, Any] = {"kind": "angle", "prior": Prior(width=math.pi, early=1.0, stated=True)}
    return ErrorTerm(
        name=name, gates=gates, meaning=meaning, qubit_count=2, on_demand=True, **phase | more
    )


def _beat(key: str, meaning: str) -> ErrorTerm:
    prior = Prior(width=2.0, early=1.0, stated=True)
    return _detail(f"{key}_mhz", CZ, meaning, key=key, kind="frequency", default=None, prior=prior)


def _pulse_tail(name: str, axis: str) -> ErrorTerm:
    """In two parts, since a size and a phase would have no slope where there is no tail."""
    return ErrorTerm(
        name=name,
        reported=name,
        kind="number",
        low=-0.2,
        high=0.2,
        meaning=f"The share of an X90's area that comes late, about {axis}.",
        gates=X90,
        prior=Prior(width=0.02, early=0.007, low=-0.2, high=0.2),
        on_demand=True,
        cause="pulse_tail",
        words=f"share of the X90 that rings on about {axis} into the next pulse",
        remedy="Leave a gap after each pulse, or predistort it against a reflection.",
        check={"change": "the new pulse"},
    )


def _flux_tails(place: int) -> tuple[ErrorTerm, ErrorTerm]:
    """At its sweet spot a qubit hardly feels flux, so the two need not go together."""
    which = ("first", "second")[place - 1]
    shared: dict[str, Any] = {
        "qubit_count": 2,
        "gates": FLUXED,
        "on_demand": True,
        "reverses": True,
        "cause": "pulse_tail",
        "remedy": "Predistort the flux pulse, so that its tail cancels.",
        "check": {"change": "the new predistortion"},
    }
    narrow: dict[str, Any] = {"prior": Prior(width=0.1, early=0.03)}
    return ErrorTerm(
        name=f"flux_tail_{place}_mhz",
        key=f"flux_tail_{place}",
        reported=f"flux_tail_{place}_khz",
        mirror=f"flux_tail_{3 - place}_mhz",
        kind="frequency",
        meaning=f"The detuning that the gate leaves on the {which} qubit, and that then decays.",
        prior=Prior(width=1.0, early=0.1),
        words=f"detuning that the gate's flux pulse leaves on the {which} qubit",
        **shared,
    ), ErrorTerm(
        name=f"flux_tail_z{place}_rad",
        reported=f"flux_tail_z{place}_rad",
        mirror=f"flux_tail_z{3 - place}_rad",
        meaning=f"What its tail adds to the {which} qubit's phase in a gate that follows at once.",
        words=f"phase that the gate's flux pulse adds to the {which} qubit's next gate",
        **ANGLE | shared | narrow,
    )


TERMS = [
    ErrorTerm(
        name="t1_ns",
        key="t1",
        reported="T1_us",
        **_LIFETIME,
        prior=Prior(low=1e-9),
        fitted="relaxation_per_ns",
        scale=0.3,
        cause="t1",
        words="T1",
    ),
    ErrorTerm(
        name="t2_ns",
        key="t2",
        reported="T2_us",
        **_LIFETIME,
        prior=Prior(low=0),
        fitted="dephasing_per_ns",
        scale=0.3,
        cause="t2",
        words="T2",
    ),
    ErrorTerm(
        name="detuning_mhz",
        key="detuning",
        reported="detuning_khz",
        kind="frequency",
        generator=Generator(N, ("always",)),
        prior=Prior(),
        scale=0.02,
        reverses=True,
        cause="detuning",
        words="detuning",
        knob=Knob(
            name="oscillator_khz",
            words="oscillator frequency",
            setting="oscillator_shift_mhz",
            key="oscillator_shift",
            slope=-1,
            advice="{way} the oscillator of {first} by {size} kHz",
        ),
    ),
    ErrorTerm(
        name="amplitude_error",
        reported="amplitude_error",
        kind="angle",
        low=-1,
        high=1,
        open=True,
        gates=X90,
        generator=Generator(math.pi / 4 * X, ("during",)),
        prior=Prior(width=ROTATION.width, low=-0.99, high=0.99),
        scale=0.01,
        cause="amplitude",
        words="amplitude error",
        knob=Knob(
            name="amplitude",
            words="X90 amplitude",
            setting="amplitude_correction",
            relative=True,
            advice="{way} the X90 amplitude of {first} by ({percent})%",
        ),
    ),
    ErrorTerm(name="drag", kind="number", default=0.5, gates=X90, scale=0.5),
    ErrorTerm(
        name="pulse_phase_rad",
        reported="pulse_phase_rad",
        **ANGLE,
        gates=X90,
        generator=Generator(-N, ("before", "after")),
        cause="pulse_phase",
        words="pulse phase",
        knob=Knob(
            name="pulse_z_rad",
            words="virtual Z on each side of an X90",
            setting="pulse_z_rad",
            advice="Put Rz({change}) before and after each X90 of {first}, or {drag}",
        ),
    ),
    ErrorTerm(
        name="leakage",
        reported="leakage",
        kind="chance",
        low=0,
        high=0.5,
        gates=X90,
        generator=Generator(jump(2, 1), ("before",), jump=True),
        prior=Prior(width=0.03, low=0, high=0.5),
        scale=1e-4,
        cause="leakage",
        words="leakage",
        per="X90",
        remedy="Lengthen or reshape the pulse.",
        check={"change": "the new pulse"},
    ),
    ErrorTerm(
        name="leak_decay",
        kind="number",
        default=2.0,
        low=0,
        prior=Prior(centre=2, width=1.5, early=0.1, low=0),
    ),
    ErrorTerm(
        name="frequency_spread_mhz",
        key="frequency_spread",
        reported="frequency_spread_khz",
        kind="frequency",
        low=0,
        prior=Prior(),
        fitted="frequency_variance_mhz2",
        scale=0.01,
        cause="frequency_noise",
        words="frequency spread",
        remedy="The frequency changes from shot to shot, which an echo can undo and calibration "
        "cannot.",
        check={"protocol": "echo"},
    ),
    ErrorTerm(
        name="x90_error",
        kind="infidelity",
        low=0,
        high=0.4,
        gates=X90,
        prior=Prior(width=0.05, low=0, high=0.3),
        fitted="x90_noise",
        scale=1e-4,
        cause=GATE_NOISE,
        words="noise of an X90 above its coherence limit",
    ),
    _pulse_tail("pulse_tail", "X"),
    _pulse_tail("pulse_tail_y", "Y"),
    ErrorTerm(
        name="pulse_tail_ns",
        key="pulse_tail_decay",
        **_LIFETIME,
        meaning="The time in which that tail falls to 1/e; by default a third of the X90.",
        gates=X90,
    ),
    ErrorTerm(
        name="thermal_population",
        kind="chance",
        low=0,
        high=0.5,
        prior=Prior(centre=0.01, width=0.05, early=0.01, low=0, high=0.5),
        scale=0.03,
    ),
    ErrorTerm(
        name="x90_ns",
        key="x90_duration",
        kind="duration",
        default=None,
        low=0,
        gates=X90,
        prior=Prior(centre=30.0, low=0, stated=True),  # about that of today's transmons
        scale=5,
    ),
    ErrorTerm(
        name="zz_mhz",
        key="zz",
        reported="zz_khz",
        kind="frequency",
        qubit_count=2,
        generator=Generator(np.kron(N, N), ("always",)),
        prior=Prior(stated=True),
        scale=0.02,
        reverses=True,
        cause="zz",
        words="ZZ",
        remedy="No calibration of a gate removes it; a coupler or an echo can.",
    ),
    _phase_after(1),
    _phase_after(2),
    ErrorTerm(
        name="cz_phase_rad",
        reported="cz_phase_rad",
        qubit_count=2,
        **ANGLE,
        gates=PAIR_GATES,
        generator=Generator(-np.kron(jump(1, 1), jump(1, 1)), ("after",)),
        reverses=True,
        cause="cz_phase",
        words="conditional phase error",
        knob=Knob(
            name="cz_phase_rad",
            words="conditional phase",
            setting="cz_phase_correction_rad",
            advice="{way} the conditional phase of the gate on {qubits} by {size} rad",
        ),
    ),
    ErrorTerm(
        name="cz_swap_rad",
        reported="cz_swap_rad",
        qubit_count=2,
        **ANGLE,
        meaning="A CZ takes |01⟩ to |10⟩ with the chance sin² of this.",
        gates=CZ,
        generator=Generator(_EXCHANGE, ("after",)),
        on_demand=True,
        cause="cz_swap",
        words="swap angle of the CZ",
        remedy="No phase corrects it. Retune the length or the edges of the flux pulse, so that "
        "|01⟩ and |10⟩ end as they began.",
        check={"change": "the new flux pulse"},
    ),
    _detail("cz_swap_phase_rad", CZ, "The phase of that exchange as a circuit starts."),
    _detail("cz_swap_step_rad", CZ, "What each CZ adds to that phase."),
    _beat("cz_beat", "The rate at which it runs; by default the first frequency minus the second."),
    ErrorTerm(
        name="cz_leakage",
        reported="cz_leakage",
        kind="chance",
        qubit_count=2,
        low=0,
        high=0.5,
        gates=CZ,
        generator=Generator(np.kron(jump(0, 1), jump(2, 1)), ("before",), True, reversible=True),
        prior=Prior(width=0.1, early=0.003, low=0, high=0.5),
        on_demand=True,
        scale=1e-3,
        cause="cz_leakage",
        words="leakage of the CZ from |11⟩",
        per="gate",
        remedy="Retune the amplitude and the length of the flux pulse together, so that |11⟩ comes "
        "back from the second excited level in full.",
        check={"change": "the new flux pulse"},
    ),
    _detail("cz_leakage_step_rad", CZ, "What each CZ adds to the phase of that leakage."),
    _beat("cz_leakage_beat", "The rate at which it runs; by default that of the two levels."),
    _of_gate(
        "ecr_angle_rad",
        ECR,
        "ZX angle",
        "{way} the ZX angle of the ECR on {qubits} by {size} rad, with the amplitude of its "
        "cross-resonance pulses",
        meaning="An ECR's ZX rotation is by π/2 plus this.",
        generator=Generator(np.kron(Z, X) / 2, ("before",)),
        cause="ecr_angle",
        words="ECR's ZX angle error",
    ),
    _ecr_crosstalk("X", X, "the in-phase part of a cancellation tone"),
    _ecr_crosstalk("Y", Y, "the quadrature of a cancellation tone"),
    _ecr_crosstalk("Z", Z, "a virtual Z of 2/π times that on each side of the gate"),
    _of_gate(
        "iswap_angle_rad",
        ISWAP,
        "swap angle",
        "{way} the swap angle of the √iSWAP on {qubits} by {size} rad, with the length or the "
        "amplitude of its coupling pulse",
        meaning="A √iSWAP exchanges by π/4 plus this.",
        generator=Generator(-_EXCHANGE, ("during",)),
        cause="cz_swap",
        words="√iSWAP's swap angle error",
    ),
    _phase_before(1),
    _phase_before(2),
    *_flux_tails(1),
    *_flux_tails(2),
    _detail(
        "flux_tail_ns",
        FLUXED,
        "The time in which the flux tail falls to 1/e.",
        **_LIFETIME | {"default": 200.0},
        key="flux_tail_decay",
        prior=Prior(width=100.0, early=30.0, low=10.0, stated=True),
    ),
    ErrorTerm(
        name="cz_error",
        kind="infidelity",
        qubit_count=2,
        low=0,
        high=0.8,  # no two-qubit channel's is above it
        gates=PAIR_GATES,
        prior=Prior(centre=0.1, width=0.1, low=0, high=0.6),
        fitted="cz_noise",
        scale=0.003,
        cause=GATE_NOISE,
        words="noise of the gate above its coherence limit",
    ),
    ErrorTerm(
        name="cz_ns",
        key="cz_duration",
        kind="duration",
        qubit_count=2,
        default=None,
        low=0,
        gates=PAIR_GATES,
        prior=Prior(centre=100.0, low=0, stated=True),
    ),
]
