"""How far the Pauli twirl of a fitted qubit's noise misleads an error-correcting code, in words."""

from collections.abc import Sequence

import numpy as np

from calib2rb.analysis.codes.logical import logical_error_of_fit
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.circuits.plans.points import DRIVEN
from calib2rb.core.thresholds import TWIRL_RATIO
from calib2rb.runs.protocols.rows import Row
from device_models._io.units import format_time

_DRAWS = 40  # the fewest whose extremes are a 95% interval
_WITHOUT_AXIS = (
    "F, u and H do not tell what it costs an error-correcting code: that depends on the error's "
    "axis, which only a diagnosis that explains a run's counts gives."
)


def cost_to_a_code(rows: Sequence[Row], diagnosed: Sequence[GroupDiagnosis]) -> tuple[bool, str]:
    """Whether the twirl clearly misleads, and the ratios at the first and the last delay."""
    first = rows[0]
    if first.point and (first.point.excited or first.case == DRIVEN):
        return False, ""  # the fitted noise is that beside resting neighbours
    frame = first.point.frame if first.point else None
    own = (g for g in diagnosed if (g.qubits, g.frame) == (first.qubits, frame))
    if not (group := next((g for g in own if g.fitted and g.explained), None)):
        return False, _WITHOUT_AXIS
    lows: list[float] = []
    parts = []
    for qubit in group.qubits:
        for delay_ns in dict.fromkeys(row.delay_ns or 0.0 for row in (first, rows[-1])):
            found = logical_error_of_fit(group, qubit, delay_ns, np.random.default_rng(0), _DRAWS)
            lows += found.ratio_ci95[:1] if found.ratio_ci95 else ()
            wait = f" and a wait of {format_time(delay_ns)}" * bool(delay_ns)
            whose = f" on {qubit}" * (len(group.qubits) > 1)
            parts.append(f"{found.text('ratio')} for an X90{wait}{whose}")
    words = (
        "In one perfect round of the nine-qubit surface code, the ratio of the logical error under "
        f"the fitted noise to that under its Pauli twirl is {'; '.join(parts)} (95% limits). That "
        "leaves out leakage, two-qubit gates and other correlated errors."
    )
    doubted = " The diagnosis behind it is doubtful." * (group.verdict != "good")
    return max(lows, default=0) > TWIRL_RATIO, words + doubted
