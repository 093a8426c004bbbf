"""Signs of leakage in counts that have no outcome for it. F then looks better than it is."""

from collections.abc import Mapping

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Z95, Estimate, Finding, Result, doubt
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.models.moments.bloch_walk import geometric_sum
from calib2rb.stats.nested_sequences import chains_of, sum_by_chain

ADVICE = "F would then be too high. Count the leaked shots in a column 'leaked'."


def check_balance(data: SequenceCounts, estimates: Mapping[str, Estimate | None]) -> list[Finding]:
    """Averaged over all preparations, no outcome changes with length, unless shots leak."""
    fidelity, decay = estimates.get("F"), estimates.get("decay")
    shots = data.counts.sum(axis=-1)
    measured = shots.all(axis=1)  # (sequences, bases)
    keep = measured.any(axis=1) & (data.lengths > 0)
    lengths = data.lengths[keep]
    if not (fidelity and decay and shots.shape[1] == data.dim and len(np.unique(lengths)) > 1):
        return []
    surplus = (data.counts[..., 0] - data.counts[..., -1]) / np.maximum(shots, 1)
    share = (surplus.mean(axis=1) * measured).sum(axis=1)[keep] / measured.sum(axis=1)[keep]
    # Leaked population returns no faster than the signal decays, or else it hardly builds up.
    steps = geometric_sum(float(np.clip(decay.value, 0, 1)), lengths)
    steps -= steps.mean()
    gains = steps / (steps @ steps + 1e-300)
    slope = gains @ share  # about −leakage, which reads as all ones; F lacks 1/d of it
    pulls, chains = gains * (share - share.mean() - slope * steps), chains_of(data, keep)
    totals = pulls if chains is None else sum_by_chain(chains, pulls)
    err = np.sqrt(max(pulls @ pulls, totals @ totals))
    of_flip = 2 * (1 - decay.value) ** 2  # at most, if a gate of its own prepares |1⟩
    sigmas, harm = (abs(slope) - of_flip) / (err + 1e-300), -slope / data.dim / fidelity.err
    clear = sigmas > SIGNIFICANT_SIGMAS and abs(harm) > 1
    # Weaker evidence is enough where it would put F far outside its interval.
    if not (clear or (sigmas > Z95 and harm > SIGNIFICANT_SIGMAS)):
        return []
    message = (
        "The balance of the outcomes, averaged over the preparations, changes with length. That is "
        f"drift of the readout, or leakage of about {abs(slope):.1g} per element."
    )
    return [doubt("hidden_leakage", f"{message} {ADVICE}")]


def check_floor(result: Result, dim: int) -> list[Finding]:
    """No readout error takes the asymptote of one preparation below 1/d of the curve's start."""
    low, high = (result.details.get(f"asymptote_fitted_{end}") for end in ("low", "high"))
    if not (isinstance(low, float) and isinstance(high, float)):
        return []
    means = result.curves["mean"].dropna()
    # A quarter of the interval beyond its end is about 3σ from the value.
    if high + (high - low) / 4 >= means.iloc[0] / dim or means.iloc[0] < means.iloc[-1]:
        return []
    message = (
        f"The survival levels off below {high:.3f}, lower than readout errors can take it. That "
        "is what leakage does."
    )
    return [doubt("hidden_leakage", f"{message} {ADVICE}")]
