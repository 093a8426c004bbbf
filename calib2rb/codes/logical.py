"""What one qubit's noise costs the nine-qubit surface code, and what its Pauli twirl would cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.codes.nine_qubits import logical_infidelity
from device_models._io.errors import InputError
from device_models.channels.channel import Channel

if TYPE_CHECKING:
    from calib2rb.diagnosis.group import GroupDiagnosis

DRAWS = 200  # leave the ends of an interval uncertain by a tenth of its half-width
_SMALLEST = 1e-14  # rounding spoils the ratio of smaller errors
Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True, repr=False)
class LogicalError:
    """The process infidelity of the encoded qubit after one perfect round.

    Attributes:
        exact: Under the channel itself.
        twirled: Under its Pauli twirl.
        ratio: Of the first to the second; None if there is no error to speak of.
        exact_ci95: The 95% interval of `exact`; None for a channel that is known exactly.
        twirled_ci95: That of `twirled`.
        ratio_ci95: That of `ratio`.
    """

    exact: float
    twirled: float
    ratio: float | None
    exact_ci95: Interval | None = None
    twirled_ci95: Interval | None = None
    ratio_ci95: Interval | None = None

    def text(self, name: str) -> str:
        """One of the three numbers, with its interval.

        Args:
            name: "exact", "twirled" or "ratio".

        Returns:
            Such as "2.10 (1.95 to 2.31)".
        """
        value, interval = getattr(self, name), getattr(self, f"{name}_ci95")
        if value is None:
            return "not determined"
        words = [format(x, ".2f" if name == "ratio" else ".3e") for x in (value, *(interval or ()))]
        return "{} ({} to {})".format(*words) if interval else words[0]

    def __repr__(self) -> str:
        return ", ".join(f"{name} {self.text(name)}" for name in ("exact", "twirled", "ratio"))


def logical_error(
    channel: "Channel | GroupDiagnosis",
    covariance: ArrayLike | None = None,
    *,
    delay_ns: float = 0.0,
    qubit: str | None = None,
    seed: int = 0,
) -> LogicalError:
    """The logical error of the nine-qubit surface code, with one channel on every qubit.

    One perfect round is measured, and X and Z are decoded apart by least weight. Leakage and
    correlated errors are left out.

    Args:
        channel: Any one-qubit `Channel`. Or one group of a diagnosis, such as `diagnosis["Q1"]`:
            the channel is then the fitted error of an X90, followed by a wait, and the fit's
            covariance gives the intervals.
        covariance: Of the 16 entries of a `Channel`'s `ptm.ravel()`, to give intervals.
        delay_ns: The length of that wait.
        qubit: Which one of a diagnosed pair.
        seed: Of the draws behind the intervals.

    Returns:
        `exact`, `twirled` and their `ratio`, with `exact_ci95` and so on.

    Example:
        >>> from device_models import rotation
        >>> logical_error(rotation("Z", 0.06))
        exact 4.028e-05, twirled 1.452e-05, ratio 2.77
    """
    rng = np.random.default_rng(seed)
    if getattr(channel, "qubits", None) and hasattr(channel, "fitted") and covariance is None:
        return logical_error_of_fit(channel, qubit, delay_ns, rng)
    if not isinstance(channel, Channel) or channel.dim != 2:
        raise InputError(
            "logical_error needs a one-qubit Channel, or one group of a diagnosis without a "
            f"covariance; got {channel if isinstance(channel, Channel) else type(channel).__name__}"
        )
    if delay_ns or qubit:
        raise InputError("delay_ns and qubit apply to a diagnosis, not to a Channel")
    draws = [] if covariance is None else _drawn(channel.ptm, np.asarray(covariance, float), rng)
    return logical_error_of([[channel.ptm], *([draw] for draw in draws)])


def logical_error_of(ptms: Sequence[Sequence[np.ndarray]]) -> LogicalError:
    """The mean over some channels. The first list holds the best ones, and the others are draws."""
    both = [
        np.mean([[logical_infidelity(m) for m in (r, np.diag(np.diag(r)))] for r in own], axis=0)
        for own in ptms
    ]
    exact, twirled = np.clip(both, 0, None).T
    ratio = exact / np.where(twirled > _SMALLEST, twirled, math.nan)
    fields: dict[str, Any] = {}
    for name, values in {"exact": exact, "twirled": twirled, "ratio": ratio}.items():
        fields[name] = best = None if math.isnan(values[0]) else float(values[0])
        if best is not None and len(values) > 1:
            # An error grows with a turn of either sign, so the draws can all lie above the best.
            low, high = np.nanquantile(values, [0.025, 0.975]).tolist()
            fields[f"{name}_ci95"] = min(low, best), max(high, best)
    return LogicalError(**fields)


def _drawn(ptm: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    if covariance.shape != (16, 16) or not np.isfinite(covariance).all():
        raise InputError(f"covariance must be finite and of shape (16, 16), got {covariance.shape}")
    scale = np.abs(covariance).max() or 1.0
    try:
        steps = rng.multivariate_normal(np.zeros(16), covariance / scale, DRAWS, "raise")
    except ValueError:
        raise InputError("covariance must be symmetric and positive semidefinite") from None
    steps[:, :4] = 0  # a channel preserves the trace
    return list(ptm + math.sqrt(scale) * steps.reshape(-1, 4, 4))


def logical_error_of_fit(
    group: Any, qubit: str | None, delay_ns: float, rng: np.random.Generator, draws: int = DRAWS
) -> LogicalError:
    from calib2rb.codes.channels import pulse_and_wait  # imports QuTiP

    if group.fitted is None:
        raise InputError(f"{group.name}: the diagnosis has no fitted device, and so no channel")
    if not 0 <= delay_ns < math.inf:
        raise InputError(f"delay_ns must be finite and not negative, got {delay_ns}")
    if (name := qubit or group.qubits[0] * (len(group.qubits) == 1)) not in group.qubits:
        raise InputError(f"qubit must be one of {', '.join(group.qubits)}, got {qubit!r}")
    devices = group.fitted.device, *group.fitted.samples(draws, rng)
    return logical_error_of([[pulse_and_wait(d, name, delay_ns, group.frame)] for d in devices])
