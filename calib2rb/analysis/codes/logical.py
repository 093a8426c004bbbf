"""What one qubit's noise costs the nine-qubit surface code, and what its Pauli twirl would cost.

One perfect round of the rotated code is computed as a sum over its stabilisers.
The code's logical Pauli L is the mean of the 256 strings L·h, for the stabilisers h. Measuring and
decoding reads it from the strings L·g, with weights that the decoder fixes. So the logical transfer
matrix has the diagonal entry Σ weight(g)·⟨L·g| R⊗…⊗R |L·h⟩ for any one-qubit transfer matrix R.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from device_models._io.errors import InputError
from device_models.channels.channel import Channel

if TYPE_CHECKING:
    from calib2rb.analysis.diagnosis.group import GroupDiagnosis

# The qubits are numbered row by row. The logical X and Z act on all nine.
X_CHECKS = (0, 1, 3, 4), (4, 5, 7, 8), (1, 2), (6, 7)
Z_CHECKS = (1, 2, 4, 5), (3, 4, 6, 7), (0, 3), (5, 8)
_PAULI_OF_BITS = np.array([[0, 3], [1, 2]])  # by whether it has an X, and a Z
DRAWS = 200  # leave the ends of an interval uncertain by a tenth of its half-width
_SMALLEST = 1e-14  # rounding spoils the ratio of smaller infidelities
Interval = tuple[float, float]


def logical_infidelity(ptm: np.ndarray) -> float:
    """The process infidelity of the encoded qubit. Rounding leaves about 1e-15 in it."""
    entries, weights, noiseless = _polynomial()
    return float(weights @ (noiseless - ptm.ravel()[entries].prod(axis=0)) / 4)


@cache
def _polynomial() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logical trace as products of nine entries of R, their weights and their ideal values."""
    terms, weights = [], []
    for has_x, has_z in (1, 0), (1, 1), (0, 1):
        (x, x_weights), (z, z_weights) = _half(X_CHECKS, has_x), _half(Z_CHECKS, has_z)
        strings = _PAULI_OF_BITS[x[:, None], z[None]].reshape(256, 9)
        phases = (-1j) ** (strings == 2).sum(axis=1)  # XZ = −iY
        read = np.outer(x_weights, z_weights).ravel()
        used = np.flatnonzero(read)
        terms.append((4 * strings[used, None] + strings).reshape(-1, 9))
        weights.append(np.outer((read * phases.conj())[used], phases).real.ravel())
    # All qubits have the same R, so terms that differ only in their order are one.
    every = np.sort(np.vstack(terms))
    _, first, kind = np.unique(every @ 16 ** np.arange(9), return_index=True, return_inverse=True)
    entries, summed = every[first].T, np.bincount(kind, np.concatenate(weights))
    entries = np.ascontiguousarray(entries[:, summed != 0])
    return entries, summed[summed != 0], np.eye(4).ravel()[entries].prod(axis=0)


def _half(checks: tuple[tuple[int, ...], ...], logical: int) -> tuple[np.ndarray, np.ndarray]:
    """The 16 products of one kind of check, times its logical operator if asked, and weights.

    A correction flips the logical operator if its weight is odd. Ties therefore cannot matter.
    """
    matrix = np.array([np.isin(range(9), check) for check in checks], dtype=int)
    choices, errors = (np.array(list(product((0, 1), repeat=n))) for n in (4, 9))
    syndromes = errors @ matrix.T % 2 @ [8, 4, 2, 1]
    least = np.array([errors[syndromes == s].sum(axis=1).min() for s in range(16)])
    weights = (-1) ** (choices @ choices.T) @ (-1) ** (logical * least) / 16
    return (choices @ matrix + logical) % 2, weights


@dataclass(frozen=True, kw_only=True, repr=False)
class LogicalError:
    """The process infidelity of the encoded qubit after one perfect round.

    Attributes:
        exact: Under the channel itself.
        twirled: Under its Pauli twirl.
        ratio: Of the first to the second; None if there is no infidelity to speak of.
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
            # It grows with a rotation of either sign, so the draws can all lie above the best.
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
    from calib2rb.analysis.codes.channels import pulse_and_wait  # imports Numba

    if group.fitted is None:
        raise InputError(f"{group.name}: the diagnosis has no fitted device, and so no channel")
    if not 0 <= delay_ns < math.inf:
        raise InputError(f"delay_ns must be finite and not negative, got {delay_ns}")
    if (name := qubit or group.qubits[0] * (len(group.qubits) == 1)) not in group.qubits:
        raise InputError(f"qubit must be one of {', '.join(group.qubits)}, got {qubit!r}")
    devices = group.fitted.device, *group.fitted.samples(draws, rng)
    return logical_error_of([[pulse_and_wait(d, name, delay_ns, group.frame)] for d in devices])
