"""A diagnosis in plain words. Every finding ends with the next command to type."""

import math
from dataclasses import dataclass
from pathlib import PurePath

from calib2rb.analysis.diagnosis.group import Budget, GateError, Key
from calib2rb.core.formatting import plus_minus
from calib2rb.core.result import Estimate, Remedy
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

    def analyze(self) -> Remedy | None:
        if not self.is_run:
            return None
        return Remedy(("analyze", self.run), purpose="F, u and H without a physical model")

    def again(self, change: str = "", *, purpose: str = "", **settings: object) -> Remedy:
        """Another run, with these `settings` in its experiment file."""
        arguments = "run", "EXPERIMENT.toml", "--out", f"{self.run}-2" if self.is_run else "NEW_RUN"
        return Remedy(arguments, tuple(settings.items()), change, purpose)


def key_text(key: Key) -> str:
    return f"{key.term.words} of {'-'.join(key.qubits)}"


def amount(key: Key, found: Estimate) -> str:
    return plus_minus(found.value, found.err) + key.term.unit_words


def spread(key: Key, size: float) -> str:
    """A standard deviation, in the unit of an estimate."""
    return f"±{float(f'{size:.2g}'):g}{key.term.unit_words}"


def gate_text(each: GateError) -> str:
    found, gate = each.error, f"{GATE_NAMES[each.gate]} of {'-'.join(each.qubits)}"
    now, after = scientific(found.value, found.err), scientific(each.after_corrections)
    if after == scientific(found.value):
        return f"The infidelity per {gate} is {now}."
    return f"With the corrections, the infidelity per {gate} falls from {now} to {after}."


def budget_text(each: Budget) -> str:
    found, limit = each.error, each.coherence_limit
    parts = [f"the infidelity per element is {scientific(found.value, found.err)}"]
    if limit:
        parts.append(f"the coherence limit is {scientific(limit.value, limit.err)}")
    if each.after_corrections != found.value:
        parts.append(f"the corrections leave {scientific(each.after_corrections)}")
    return f"At a delay of {format_time(each.delay_ns)} {'; '.join(parts)}."


def scientific(value: float, err: float = 0.0) -> str:
    """Infidelities are all written alike: (2.46 ± 0.08)e-4, or 2.46e-4."""
    power = math.floor(math.log10(max(abs(value), err) or 1))
    value, err = value / 10**power, err / 10**power
    return f"({plus_minus(value, err)})e{power}" if err else f"{value:.2f}e{power}"


def percent(share: float) -> str:
    return f"{share:.0%}" if abs(share) >= 0.0995 else f"{share:.1%}"
