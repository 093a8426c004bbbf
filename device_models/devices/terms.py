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
            setting=f"cz_z{place}_correction_rad",
            advice=f"Put Rz({{change}}) on {{{which}}} after each gate on {{qubits}}",
        ),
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
        cause="detuning",
        words="detuning",
        knob=Knob(
            name="oscillator_khz",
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
        cause="cz_phase",
        words="conditional phase error",
        knob=Knob(
            name="cz_phase_rad",
            setting="cz_phase_correction_rad",
            advice="{way} the conditional phase of the gate on {qubits} by {size} rad",
        ),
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
