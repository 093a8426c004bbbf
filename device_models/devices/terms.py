"""Every physical error of a qubit or a coupling, each declared once.

A term in `TERMS` is an attribute of `Qubit` or `Coupling`, a key of device files, a part of the
Lindblad model, a parameter of the fit, and a cause with its advice and its correction.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from device_models.devices.fields import PAIR_GATES, ErrorTerm, Generator, Knob, Prior, When

# Operators on the three levels of a transmon. The Paulis leave |2⟩ alone.
ONE, N = np.eye(3), np.diag([0.0, 1.0, 2.0])
X, Z = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]]), np.diag([1.0, -1.0, 0.0])
Y = 1j * X @ Z
EXCHANGE, BOTH_EXCITED = (np.kron(X, X) + np.kron(Y, Y)) / 2, np.diag(np.kron(ONE[1], ONE[1]))
_LEAK = np.outer(np.kron(ONE[0], ONE[2]), np.kron(ONE[1], ONE[1]))  # |02⟩⟨11|

X90, CZ, ECR, ISWAP, FLUXED = ("x90",), ("cz",), ("ecr",), ("sqrt_iswap",), ("cz", "sqrt_iswap")
GATE_NOISE = "gate_noise"
_PLACES = {1: "first", 2: "second"}

_lifetime = partial(ErrorTerm, kind="lifetime", default=None, low=0, open=True)
_duration = partial(ErrorTerm, kind="duration", default=None, low=0)
_frequency = partial(ErrorTerm, kind="frequency", prior=Prior(), scale=0.02)
_chance = partial(ErrorTerm, kind="chance", low=0, high=0.5)
_infidelity = partial(ErrorTerm, kind="infidelity", low=0, cause=GATE_NOISE)
_angle = partial(
    ErrorTerm, kind="angle", low=-math.pi, high=math.pi, scale=0.01, prior=Prior(width=0.3)
)
# These say how a CZ's swap or leakage acts, and are no cause themselves.
_detail = partial(ErrorTerm, gates=CZ, on_demand=True)
_phase = partial(_detail, kind="angle", prior=Prior(width=math.pi, early=1.0, stated=True))
_beat = partial(
    _detail, kind="frequency", default=None, prior=Prior(width=2.0, early=1.0, stated=True)
)


def _pair_angle(
    name: str, control: str, advice: str, virtual: bool = False, **more: Any
) -> ErrorTerm:
    """An angle of a two-qubit gate, with a knob of its own."""
    setting = name.replace("_rad", "_correction_rad")
    knob = Knob(name=name, words=control, setting=setting, advice=advice, virtual=virtual)
    return _angle(name, knob=knob, **more)


def _local_phase(place: int, when: When) -> ErrorTerm:
    """Of one qubit: after any two-qubit gate, or before a √iSWAP."""
    which, after = _PLACES[place], when == "after"
    return _pair_angle(
        f"cz_z{place}_rad" if after else f"cz_z{place}_before_rad",
        f"virtual Z on the {which} qubit {when} the gate",
        f"Put Rz({{change}}) on {{{which}}} {when} each gate on {{qubits}}",
        virtual=True,
        gates=PAIR_GATES if after else ISWAP,
        meaning="" if after else f"A √iSWAP is preceded by Rz(this) on the {which} qubit.",
        generator=Generator(-np.kron(N, ONE) if place == 1 else -np.kron(ONE, N), (when,)),
        cause="cz_z",
        words=f"{which} qubit's phase {'in' if after else 'before'} the gate",
    )


def _ecr_crosstalk(axis: str, operator: np.ndarray, control: str) -> ErrorTerm:
    return _pair_angle(
        f"ecr_i{axis.lower()}_rad",
        f"target's rotation about {axis} during the ECR",
        f"Add a rotation of the target about {axis} by {{change}} rad to the ECR on {{qubits}}, "
        f"with {control}",
        gates=ECR,
        meaning=f"The angle by which an ECR's drive also rotates its target about {axis}.",
        generator=Generator(np.kron(ONE, operator) / 2, ("during",)),
        reverses=axis == "Y",
        cause="ecr_crosstalk",
        words=f"ECR's I{axis} rotation",
    )


def _pulse_tail(name: str, axis: str) -> ErrorTerm:
    """In two parts, since a size and a phase would have no slope where there is no tail."""
    return ErrorTerm(
        name,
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
    which = _PLACES[place]
    shared: dict[str, Any] = {
        "gates": FLUXED,
        "on_demand": True,
        "reverses": True,
        "cause": "pulse_tail",
        "remedy": "Predistort the flux pulse, so that its tail cancels.",
        "check": {"change": "the new predistortion"},
    }
    return ErrorTerm(
        f"flux_tail_{place}_mhz",
        kind="frequency",
        meaning=f"The detuning that the gate leaves on the {which} qubit, and that then decays.",
        prior=Prior(width=1.0, early=0.1),
        words=f"detuning that the gate's flux pulse leaves on the {which} qubit",
        **shared,
    ), _angle(
        f"flux_tail_z{place}_rad",
        meaning=f"What its tail adds to the {which} qubit's phase in a gate that follows at once.",
        prior=Prior(width=0.1, early=0.03),
        words=f"phase that the gate's flux pulse adds to the {which} qubit's next gate",
        **shared,
    )


def _coherence_time(label: str, rate: str, low: float) -> ErrorTerm:
    name = label.lower()
    term = _lifetime(f"{name}_ns", reported=f"{label}_us", cause=name, words=label, scale=0.3)
    return replace(term, fitted=rate, prior=Prior(low=low))


TERMS = [
    _coherence_time("T1", "relaxation_per_ns", low=1e-9),
    _coherence_time("T2", "dephasing_per_ns", low=0),
    _frequency(
        "detuning_mhz",
        generator=Generator(N, ("always",)),
        reverses=True,
        cause="detuning",
        words="detuning",
        knob=Knob(
            name="oscillator_khz",
            words="oscillator frequency",
            setting="oscillator_shift_mhz",
            slope=-1,
            advice="{way} the oscillator of {first} by {size} kHz",
        ),
    ),
    _angle(
        "amplitude_error",
        low=-1,
        high=1,
        open=True,
        gates=X90,
        generator=Generator(math.pi / 4 * X, ("during",)),
        prior=Prior(width=0.3, low=-0.99, high=0.99),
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
    ErrorTerm("drag", kind="number", default=0.5, gates=X90, scale=0.5),
    _angle(
        "pulse_phase_rad",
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
    _chance(
        "leakage",
        gates=X90,
        generator=Generator(np.outer(ONE[2], ONE[1]), ("before",), jump=True),
        prior=Prior(width=0.03, low=0, high=0.5),
        scale=1e-4,
        cause="leakage",
        words="leakage",
        per="X90",
        remedy="Lengthen or reshape the pulse.",
        check={"change": "the new pulse"},
    ),
    ErrorTerm(
        "leak_decay",
        "number",
        default=2.0,
        low=0,
        prior=Prior(centre=2, width=1.5, early=0.1, low=0),
    ),
    _frequency(
        "frequency_spread_mhz",
        low=0,
        fitted="frequency_variance_mhz2",
        scale=0.01,
        cause="frequency_noise",
        words="frequency spread",
        remedy="The frequency changes from shot to shot, which an echo can undo and calibration "
        "cannot.",
        check={"protocol": "echo"},
    ),
    _infidelity(
        "x90_error",
        high=0.4,
        gates=X90,
        prior=Prior(width=0.05, low=0, high=0.3),
        fitted="x90_noise",
        scale=1e-4,
        words="noise of an X90 above its coherence limit",
    ),
    _pulse_tail("pulse_tail", "X"),
    _pulse_tail("pulse_tail_y", "Y"),
    _lifetime(
        "pulse_tail_ns",
        key="pulse_tail_decay",
        meaning="The time in which that tail falls to 1/e; by default a third of the X90.",
        gates=X90,
    ),
    _chance(
        "thermal_population",
        prior=Prior(centre=0.01, width=0.05, early=0.01, low=0, high=0.5),
        scale=0.03,
    ),
    _duration(  # the prior's centre is about that of today's transmons
        "x90_ns",
        key="x90_duration",
        gates=X90,
        prior=Prior(centre=30.0, low=0, stated=True),
        scale=5,
    ),
    _frequency(
        "zz_mhz",
        qubit_count=2,
        generator=Generator(np.kron(N, N), ("always",)),
        prior=Prior(stated=True),
        reverses=True,
        cause="zz",
        words="ZZ",
        remedy="No calibration of a gate removes it; a coupler or an echo can.",
    ),
    _local_phase(1, "after"),
    _local_phase(2, "after"),
    _pair_angle(
        "cz_phase_rad",
        "conditional phase",
        "{way} the conditional phase of the gate on {qubits} by {size} rad",
        gates=PAIR_GATES,
        generator=Generator(-BOTH_EXCITED, ("after",)),
        reverses=True,
        cause="cz_phase",
        words="conditional phase error",
    ),
    _angle(
        "cz_swap_rad",
        meaning="A CZ takes |01⟩ to |10⟩ with the chance sin² of this.",
        gates=CZ,
        generator=Generator(EXCHANGE, ("after",)),
        on_demand=True,
        cause="cz_swap",
        words="swap angle of the CZ",
        remedy="No phase corrects it. Retune the length or the edges of the flux pulse, so that "
        "|01⟩ and |10⟩ end as they began.",
        check={"change": "the new flux pulse"},
    ),
    _phase("cz_swap_phase_rad", meaning="The phase of that exchange as a circuit starts."),
    _phase("cz_swap_step_rad", meaning="What each CZ adds to that phase."),
    _beat(
        "cz_beat_mhz",
        meaning="The rate at which it runs; by default the first frequency minus the second.",
    ),
    _chance(
        "cz_leakage",
        gates=CZ,
        generator=Generator(_LEAK, ("before",), jump=True, rotation=Generator(_LEAK + _LEAK.T)),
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
    _phase("cz_leakage_step_rad", meaning="What each CZ adds to the phase of that leakage."),
    _beat(
        "cz_leakage_beat_mhz",
        meaning="The rate at which it runs; by default that of the two levels.",
    ),
    _pair_angle(
        "ecr_angle_rad",
        "ZX angle",
        "{way} the ZX angle of the ECR on {qubits} by {size} rad, with the amplitude of its "
        "cross-resonance pulses",
        gates=ECR,
        meaning="An ECR's ZX rotation is by π/2 plus this.",
        generator=Generator(np.kron(Z, X) / 2, ("before",)),
        cause="ecr_angle",
        words="ECR's ZX angle error",
    ),
    _ecr_crosstalk("X", X, "the in-phase part of a cancellation tone"),
    _ecr_crosstalk("Y", Y, "the quadrature of a cancellation tone"),
    _ecr_crosstalk("Z", Z, "a virtual Z of 2/π times that on each side of the gate"),
    _pair_angle(
        "iswap_angle_rad",
        "swap angle",
        "{way} the swap angle of the √iSWAP on {qubits} by {size} rad, with the length or the "
        "amplitude of its coupling pulse",
        gates=ISWAP,
        meaning="A √iSWAP exchanges by π/4 plus this.",
        generator=Generator(-EXCHANGE, ("during",)),
        cause="cz_swap",
        words="√iSWAP's swap angle error",
    ),
    # Only the difference of the two is fitted, since their sum acts the same after the gate.
    _local_phase(1, "before"),
    replace(_local_phase(2, "before"), prior=None, scale=0.0),
    *_flux_tails(1),
    *_flux_tails(2),
    _lifetime(
        "flux_tail_ns",
        key="flux_tail_decay",
        default=200.0,
        meaning="The time in which the flux tail falls to 1/e.",
        gates=FLUXED,
        prior=Prior(width=100.0, early=30.0, low=10.0, stated=True),
        on_demand=True,
    ),
    _infidelity(
        "cz_error",
        high=0.8,  # no two-qubit channel's is above it
        gates=PAIR_GATES,
        prior=Prior(centre=0.1, width=0.1, low=0, high=0.6),
        fitted="cz_noise",
        scale=0.003,
        words="noise of the gate above its coherence limit",
    ),
    _duration(
        "cz_ns", key="cz_duration", gates=PAIR_GATES, prior=Prior(centre=100.0, low=0, stated=True)
    ),
]
