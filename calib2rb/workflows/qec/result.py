"""What the simulation of a surface-code memory returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib2rb.analysis.codes.logical import LogicalError
from calib2rb.core.records import records
from calib2rb.core.result import Estimate, Finding, Verdict, worst
from calib2rb.core.terminal import aligned, printable
from calib2rb.core.text import with_error
from calib2rb.workflows.qec.machine import some_qubits

if TYPE_CHECKING:
    import stim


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
        """The distances as plain values.

        Returns:
            What `calib2rb qec --json` prints.
        """
        return [record | {"origins": dict(self.origins)} for record in records(self.table)]

    def text(self) -> str:
        """What the command prints.

        Returns:
            The logical errors, the budget, the origins of the values, and the findings.
        """
        every = self.distances.values()
        columns = {f"distance {each.distance}": _cells(each) for each in every}
        table = pd.DataFrame(columns).rename_axis("").reset_index()
        findings = dict.fromkeys(finding for each in every for finding in each.findings)
        lines = [
            *self.remarks,
            "Simulated surface-code memory with the mean Pauli noise of "
            f"{some_qubits(self.qubits)}.",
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
    return with_error(found.value, found.err) if found.value else f"below {found.high:.1e}"
