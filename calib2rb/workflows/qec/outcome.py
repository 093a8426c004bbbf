"""What the simulation of a surface-code memory returns, and the doubts about it, in words."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.analysis.codes.logical import LogicalError
from calib2rb.analysis.diagnosis.group import FREQUENCY_NOISE, LEAKAGE
from calib2rb.core.formatting import aligned, printable
from calib2rb.core.records import records
from calib2rb.core.result import Estimate, Finding, Verdict, doubt, failure, remark, worst
from calib2rb.core.thresholds import TWIRL_RATIO
from calib2rb.workflows.qec.devices import ASSUMED, DiagnosedDevice, Sample
from device_models._io.errors import some_of
from device_models._io.units import format_time
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

if TYPE_CHECKING:
    import stim

_FEWEST_FAILURES = 10  # fewer leave a logical error uncertain by a factor of two
_SATURATED = 0.45  # of shots that fail, where a coin fails half; the rate per round is then lost
_LOOSE_FIT = 2.0  # between the ends of the interval that the fit leaves for a logical error
# The chance of a fault per round from one coupling's ZZ. It is a tenth of the threshold, about 1%.
_NOTABLE_ZZ = 1e-3
_BEYOND_CHANNELS = {
    LEAKAGE: ("leakage", "is left out"),
    FREQUENCY_NOISE: ("frequency_spread_mhz", "is drawn anew for each gate or wait, not each shot"),
}
_some = partial(some_of, most=6)


@dataclass(frozen=True, kw_only=True)
class Distance:
    """The memory at one distance. An error is the chance of a logical flip per round.

    Where no shot failed, an error's `value` is 0 and only its `high` end means anything.
    """

    distance: int
    failures: int  # in both bases
    error: Estimate  # the mean of the two below
    error_x: Estimate  # of a qubit that is stored in the X basis
    error_z: Estimate
    corrected: Estimate | None  # once the diagnosis's corrections are made; None if it has none
    gain: Estimate | None  # `error` over `corrected`
    # The share of `error` that goes if one source is perfect. It takes several faults to fail, so
    # the shares add up to more than 1.
    budget: Mapping[str, Estimate | None]
    findings: tuple[Finding, ...]  # those of the whole study too

    @property
    def verdict(self) -> Verdict:
        return worst(finding.verdict for finding in self.findings)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MemoryStudy:
    """A simulated surface-code memory under a device's Pauli noise.

    Attributes:
        distances: By distance: `error`, `corrected`, `gain`, `budget`, `findings` and `verdict`.
        twirl: `exact`, `twirled` and their `ratio` for a data qubit's pulse and wait.
        origins: The names of the values that were measured, in the device file, given or assumed.
        qubits: Those whose mean noise every qubit of the code has.
        rounds: In each shot.
        shots: For each distance and basis.
        seed: Of the shots, and of the draws from a fit.
        remarks: On the run as a whole.
        circuit: `circuit(distance, basis)` is the noisy stim circuit, for "X" or "Z".
    """

    distances: Mapping[int, Distance]
    twirl: LogicalError
    origins: Mapping[str, list[str]]
    qubits: tuple[str, ...]
    rounds: int
    shots: int
    seed: int
    remarks: tuple[str, ...]
    circuit: "Callable[[int, str], stim.Circuit]"

    @property
    def table(self) -> pd.DataFrame:
        """A line for each distance, with X, X_err, X_low and X_high for every estimate X."""
        return pd.DataFrame(map(self._row, self.distances.values()))

    def records(self) -> list[dict[str, Any]]:
        """The rows of `table` as plain values, which `calib2rb qec --json` prints."""
        return [record | {"origins": dict(self.origins)} for record in records(self.table)]

    def text(self) -> str:
        """What the command prints: the logical errors, budget, origins of values, and findings."""
        every = self.distances.values()
        columns = {f"distance {each.distance}": _cells(each) for each in every}
        table = pd.DataFrame(columns).rename_axis("").reset_index()
        findings = dict.fromkeys(finding for each in every for finding in each.findings)
        lines = [
            *self.remarks,
            f"Simulated surface-code memory with the mean Pauli noise of {_some(self.qubits)}.",
            f"{self.shots:,} shots of {self.rounds} rounds in each basis, seed {self.seed}. "
            "Uncertainties are those of the shots alone.",
            "",
            *aligned(table),
            "",
            f"Exact over twirled, for one perfect round: {self.twirl.text('ratio')}",
            *(f"{origin.capitalize()}: {', '.join(own)}" for origin, own in self.origins.items()),
            *(f"{'-' if f.verdict == 'good' else '!'} {f.message}" for f in findings),
        ]
        return "\n".join(map(printable, lines))

    def __repr__(self) -> str:
        return self.text()

    def _row(self, each: Distance) -> dict[str, Any]:
        row: dict[str, Any] = {"distance": each.distance, "failures": each.failures}
        estimates = {
            "error_per_round": each.error,
            "error_per_round_x": each.error_x,
            "error_per_round_z": each.error_z,
            "corrected_per_round": each.corrected,
            "gain": each.gain,
        } | {f"share_{source}": share for source, share in each.budget.items()}
        for name, found in estimates.items():
            value, err, low, high = vars(found).values() if found else [None] * 4
            if "per_round" in name and not value:  # only a bound is known
                value = err = None
            row |= {name: value, f"{name}_err": err, f"{name}_low": low, f"{name}_high": high}
        low, high = self.twirl.ratio_ci95 or (None, None)
        row |= {"ratio": self.twirl.ratio, "ratio_low": low, "ratio_high": high}
        row |= {name: getattr(self, name) for name in ("qubits", "rounds", "shots", "seed")}
        return row | {
            "simulated": True,
            "verdict": each.verdict,
            "warnings": tuple(finding.message for finding in each.findings),
            "codes": tuple(finding.code for finding in each.findings),
        }


def _cells(each: Distance) -> dict[str, str]:
    cells = {
        "logical error per round": _error(each.error),
        "  stored in X": _error(each.error_x),
        "  stored in Z": _error(each.error_z),
    }
    if each.corrected:
        cells["after the corrections"] = _error(each.corrected)
        cells["  gain"] = f"× {each.gain}" if each.gain else "–"
    for source, share in each.budget.items():
        words = f"{share.value:.0%} ± {share.err:.0%}" if share else "–"
        cells[f"saved by perfect {source.replace('_q', '-q').replace('_', ' ')}"] = words
    return cells | {"verdict": each.verdict}


def _error(found: Estimate) -> str:
    return repr(found) if found.value else f"below {found.high:.1e}"


def doubts_of_fits(source: DiagnosedDevice, qubits: Sequence[str]) -> Iterator[Finding]:
    """About these qubits: fits that are not good, and noise that a channel cannot hold."""
    own = [group for group in source.diagnosed if set(group.qubits) & set(qubits)]
    if poor := [group.name for group in own if group.verdict != "good" or group.suspects]:
        problem = f"The diagnosis of {_some(poor)} is not settled"
        yield doubt("poor_fit", f"{problem}; see calib2rb diagnose.")
    fitted = {name for group in source.groups for name in group.qubits}
    for cause, (field, effect) in _BEYOND_CHANNELS.items():
        names = [group.name for group in own if cause in group.causes]
        names += [q for q in qubits if q not in fitted and getattr(source.file.qubit(q), field)]
        if names:
            yield doubt(cause, f"The {cause.replace('_', ' ')} of {_some(names)} {effect}.")


def doubts_of_noise(
    sample: Sample, origins: Mapping[str, list[str]], twirl: LogicalError
) -> Iterator[Finding]:
    yield from doubts_of_fits(sample.source, sample.qubits)
    device = sample.source.device()
    if assumed := origins.get(ASSUMED):
        filled = sample.filled(device)
        values = sample.values | {"x90_ns": filled.qubit(sample.qubits[0]).x90_ns}
        values["cz_ns"] = filled.couplings[0].cz_ns
        words = ", ".join(f"{name} = {_assumed(name, values.get(name))}" for name in assumed)
        yield doubt("assumed", f"Assumed wherever no data, device file or flag gives it: {words}.")
    if sample.left_out:
        problem = "for want of T1 or T2, or for a broken gate"
        yield remark("left_out", f"Left out, {problem}: {_some(sample.left_out)}.")
    if twirl.ratio and (twirl.ratio_ci95 or [twirl.ratio])[0] > TWIRL_RATIO:
        problem = f"The noise is not near Pauli noise: it costs {twirl.ratio:.2f} times its twirl"
        yield doubt("not_pauli", f"{problem}, so the real logical error may be larger.")
    low, high = twirl.twirled_ci95 or (1, 1)
    if high > _LOOSE_FIT * low:
        problem = f"The fit leaves the cost of a data qubit's wait between {low:.1e} and {high:.1e}"
        yield doubt("loose_fit", f"{problem}. Run again with a delay as long as a measurement.")
    # A neighbour in a random state rotates a waiting qubit by ζ·t half the time.
    near = [c for c in device.couplings if set(c.qubits) & set(sample.qubits)]
    angles = {"-".join(c.qubits): RAD_PER_NS_PER_MHZ * c.zz_mhz * sample.wait_ns for c in near}
    if strong := [pair for pair, angle in angles.items() if angle**2 / 8 > _NOTABLE_ZZ]:
        problem = f"The ZZ of {_some(strong)} is left out, and may be large enough to matter"
        yield doubt("zz", f"{problem} unless waits are echoed.")


def doubts_of_shots(failed: list[int], distance: int, rounds: int, shots: int) -> Iterator[Finding]:
    """`failed` has the failures in each basis."""
    at = f"At distance {distance}"
    if not any(failed):
        yield doubt("no_failures", f"{at} no shot failed, which gives only a bound. Raise --shots.")
    elif sum(failed) < _FEWEST_FAILURES:
        yield doubt("few_failures", f"{at} only {sum(failed)} shots failed. Raise --shots.")
    if max(failed) > _SATURATED * shots:
        problem = f"{at} the stored qubit is lost within {rounds} rounds."
        yield failure("saturated", f"{problem} Lower --rounds, or choose better --qubits.")


def _assumed(name: str, value: float | None) -> str:
    if name.endswith("_ns"):
        return format_time(float(f"{value:.3g}"))
    return "that of T1 and T2" if name in ("x90_error", "cz_error") else "0"
