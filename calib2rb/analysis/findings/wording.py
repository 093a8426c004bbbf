"""A diagnosis in plain words. Every finding ends with the next command to type."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.group import Budget, GateError
from calib2rb.core.result import Estimate, Remedy
from calib2rb.core.text import with_error
from device_models._io.units import format_time

GATE_NAMES = {"x90": "X90", "cz": "CZ", "ecr": "ECR", "sqrt_iswap": "√iSWAP"}


@dataclass(frozen=True)
class Commands:
    """What to type next, for one run."""

    run: str = "RUN"
    has_device: bool = False
    is_run: bool = True  # or `run` is a file of circuits, which `analyze` does not take
    device: str = "DEVICE.toml"  # of a file, or of a run that has none
    options: tuple[str, ...] = ()  # that reading a file takes

    def update(self, *, doubtful: bool = False) -> Remedy:
        device = str(PurePath(self.run, "device.toml")) if self.has_device else self.device
        flags = [*self.options, *["--doubtful"] * doubtful]
        return Remedy(("update", device, self.run, "--out", "corrected.toml", *flags))

    def resume(self) -> Remedy:
        return Remedy(("run", self.run))

    def analyze(self) -> Remedy | None:
        if not self.is_run:
            return None
        return Remedy(("analyze", self.run), purpose="F, u and H without a physical model")

    def again(self, change: str = "", *, purpose: str = "", **settings: object) -> Remedy:
        """Another run, with these `settings` in its experiment file."""
        arguments = "run", "EXPERIMENT.toml", "--out", f"{self.run}-2" if self.is_run else "NEW_RUN"
        return Remedy(arguments, tuple(settings.items()), change, purpose)


def named(key: Key) -> str:
    return f"{key.term.words} of {'-'.join(key.qubits)}"


def amount(key: Key, found: Estimate) -> str:
    return with_error(found.value, found.err) + key.term.unit_words


def spread(key: Key, size: float) -> str:
    """A standard deviation, in the unit of an estimate."""
    return f"±{float(f'{size:.2g}'):g}{key.term.unit_words}"


def share_text(cause: str, budgets: Sequence[Budget]) -> str:
    """As in "12% of the infidelity at 0 ns and 2% at 400 ns"."""
    parts = [
        f"{percent(each.shares[cause].value)} at {format_time(each.delay_ns)}"
        for each in budgets
        if cause in each.shares
    ]
    text = " and ".join(parts).replace("%", "% of the infidelity", 1)
    return text or "an unknown share of the infidelity"


def gate_text(each: GateError) -> str:
    error, gate = each.error, f"{GATE_NAMES[each.gate]} of {'-'.join(each.qubits)}"
    now, after = scientific(error.value, error.err), scientific(each.after_corrections)
    if after == scientific(error.value):
        return f"The error per {gate} is {now}."
    return f"With the corrections, the error per {gate} falls from {now} to {after}."


def budget_text(each: Budget) -> str:
    error, limit = each.error, each.coherence_limit
    parts = [f"the error per element is {scientific(error.value, error.err)}"]
    if limit:
        parts.append(f"the coherence limit is {scientific(limit.value, limit.err)}")
    if each.after_corrections != error.value:
        parts.append(f"the corrections leave {scientific(each.after_corrections)}")
    return f"At a delay of {format_time(each.delay_ns)} {'; '.join(parts)}."


def scientific(value: float, err: float = 0.0) -> str:
    """Errors per element are all written alike: (2.46 ± 0.08)e-4, or 2.46e-4."""
    power = math.floor(math.log10(max(abs(value), err) or 1))
    value, err = value / 10**power, err / 10**power
    return f"({with_error(value, err)})e{power}" if err else f"{value:.2f}e{power}"


def percent(share: float) -> str:
    return f"{share:.0%}" if abs(share) >= 0.0995 else f"{share:.1%}"


def round_time(time_ns: float) -> str:
    """To one digit, as a suggestion should be."""
    return format_time(round(time_ns, -math.floor(math.log10(time_ns))))
