"""When the simulated memory is not to be taken for the real one."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from calib2rb.analysis.codes.logical import LogicalError
from calib2rb.core.result import Finding, doubt, failure, remark
from calib2rb.core.thresholds import TWIRL_RATIO
from calib2rb.workflows.qec.inputs import ASSUMED, ASSUMPTIONS, Sample
from calib2rb.workflows.qec.machine import DiagnosedDevice, some_qubits
from device_models._io.units import format_time
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

if TYPE_CHECKING:
    from calib2rb.workflows.qec.memory import MemoryExperiment

_FEWEST_FAILURES = 10  # fewer leave a logical error uncertain by a factor of two
_SATURATED = 0.45  # of shots that fail, where a coin fails half; the rate per round is then lost
_LOOSE_FIT = 2.0  # between the ends of the interval that the fit leaves for a logical error
# The chance of a fault per round from one coupling's ZZ. It is a tenth of the threshold, about 1%.
_NOTABLE_ZZ = 1e-3


def doubts_of_noise(
    machine: DiagnosedDevice, sample: Sample, origins: Mapping[str, list[str]], twirl: LogicalError
) -> Iterator[Finding]:
    yield from machine.doubts(sample.qubits)
    if assumed := origins.get(ASSUMED):
        device = sample.filled(machine.device())
        values = dict(ASSUMPTIONS) | {"x90_ns": device.qubit(sample.qubits[0]).x90_ns}
        values["cz_ns"] = device.couplings[0].cz_ns
        words = ", ".join(f"{name} = {_assumed(name, values.get(name))}" for name in assumed)
        yield doubt("assumed", f"Assumed wherever no data, device file or flag gives it: {words}.")
    if sample.left_out:
        problem = "for want of T1 or T2, or for a broken gate"
        yield remark("left_out", f"Left out, {problem}: {some_qubits(sample.left_out)}.")
    if twirl.ratio and (twirl.ratio_ci95 or [twirl.ratio])[0] > TWIRL_RATIO:
        problem = f"The noise is not near Pauli noise: it costs {twirl.ratio:.2f} times its twirl"
        yield doubt("not_pauli", f"{problem}, so the real logical error may be larger.")
    low, high = twirl.twirled_ci95 or (1, 1)
    if high > _LOOSE_FIT * low:
        problem = f"The fit leaves the cost of a data qubit's wait between {low:.1e} and {high:.1e}"
        yield doubt("loose_fit", f"{problem}. Run again with a delay as long as a measurement.")
    wait_ns, device = sample.value("readout_ns") + sample.value("reset_ns"), machine.device()
    # A neighbour in a random state rotates a waiting qubit by ζ·t half the time.
    if strong := [
        "-".join(c.qubits)
        for c in device.couplings
        if set(c.qubits) & set(sample.qubits)
        and (RAD_PER_NS_PER_MHZ * c.zz_mhz * wait_ns) ** 2 / 8 > _NOTABLE_ZZ
    ]:
        problem = f"The ZZ of {some_qubits(strong)} is left out, and may be large enough to matter"
        yield doubt("zz", f"{problem} unless waits are echoed.")


def doubts_of_shots(memory: "MemoryExperiment", distance: int) -> Iterator[Finding]:
    failures, subject = sum(memory.failures), f"At distance {distance}"
    if not failures:
        problem = f"{subject} no shot failed, which gives only a bound."
        yield doubt("no_failures", f"{problem} Raise --shots.")
    elif failures < _FEWEST_FAILURES:
        yield doubt("few_failures", f"{subject} only {failures} shots failed. Raise --shots.")
    if max(memory.failures) > _SATURATED * memory.shots:
        problem = f"{subject} the stored qubit is lost within {memory.rounds} rounds."
        yield failure("saturated", f"{problem} Lower --rounds, or choose better --qubits.")


def _assumed(name: str, value: float | None) -> str:
    if name.endswith("_ns"):
        return format_time(float(f"{value:.3g}"))
    return "that of T1 and T2" if name in ("x90_error", "cz_error") else "0"
