"""Choosing between the fit of a run's circuits and its moments, and showing both."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from calib2rb.analysis.findings.results import (
    METHOD,
    ON_SADDLE,
    UNEXPLAINED,
    estimate_circuits,
    misfit_finding,
)
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.results import with_findings
from calib2rb.core.result import Z95, Finding, Result, Verdict
from calib2rb.core.thresholds import (
    ABANDON_P_VALUE,
    FEWEST_DEGREES_OF_FREEDOM,
    SIGNIFICANT_SIGMAS,
    stricter,
)
from device_models._io.errors import InputError

# Elements in all sequences, by dimension: about a minute's work, beyond which it must be asked for.
MOST_ELEMENTS = {2: 30_000_000, 4: 500_000}


def or_circuits(
    of_moments: Callable[..., Result], only_circuits: tuple[str, ...] = ()
) -> Callable[..., Result]:
    """An estimator that also fits the circuits of a run, unless an option asks for the moments.

    `only_circuits` names estimates that the moments leave open, and that come from the circuits
    even where those are not explained.
    """

    def estimator(data: Any, *, method: str | None = None, **options: Any) -> Result:
        is_run, insist = isinstance(data, PlayedCounts), method == METHOD
        for_moments = [name for name in options if name != "order"]
        if insist and not is_run:
            raise InputError("the method circuits needs a run, since a table holds no gates")
        if insist and for_moments:
            raise InputError(f"{for_moments[0]} applies to the moments, not to the method circuits")
        chosen = {} if method in (None, METHOD, "moments") else {"method": method}
        moments = of_moments(data, **chosen, **options)
        if insist or (is_run and method is None and not for_moments):
            return _with_circuits(moments, data, only_circuits, insist=insist)
        return moments

    return estimator


def _with_circuits(
    moments: Result, data: PlayedCounts, only_circuits: tuple[str, ...], *, insist: bool
) -> Result:
    """The result of the moments, with the circuit fit's estimates wherever that can be trusted."""
    # A pair in Z alone always has some of its many rotations on the saddle.
    if not data.as_played.any() or (data.dim > 2 and len(data.bases) == 1 and not insist):
        return moments
    if data.lengths.sum() > MOST_ELEMENTS[data.dim] and not insist:
        return with_findings(moments, [say("good", "too_large")])
    u, decay = moments.estimates.get("u"), moments.estimates.get("decay")
    loss = (1 - u.value) / 2 if u else 1 - decay.value if decay else 0.0  # 1 − √u, at most 1 − f
    circuits = estimate_circuits(data, loss, only_f="u" not in moments.estimates)
    both = {
        f"{name}_{method}": result.estimates[name] if _can_be_shown(result) else None
        for method, result in {"circuits": circuits, "moments": moments}.items()
        for name in ("F", "u", "H", "H_unital")
        if name in moments.estimates
    }
    if not insist and _moments_are_safer(moments, circuits):
        if UNEXPLAINED in circuits.codes:
            tested = circuits.verdict != "failed"
            kinds = [name for name in only_circuits if tested and name in moments.estimates]
            both |= {name: circuits.estimates[name] for name in kinds}
            # A decay rate is the mean over any noise. Only a claim about its kind needs it steady.
            verdict: Verdict = "doubtful" if kinds or "H" in moments.estimates else "good"
            moments = with_findings(moments, [misfit_finding(circuits.details, verdict)])
        return replace(moments, estimates={**moments.estimates, **both})

    estimates = {name: circuits.estimates.get(name, own) for name, own in moments.estimates.items()}
    # From one preparation, only the asymptote tells readout from decay, as it does in the moments.
    kept = moments.findings if data.counts.shape[1] < data.dim else ()
    return replace(
        moments,
        estimates=(estimates if circuits.verdict != "failed" else dict.fromkeys(estimates)) | both,
        findings=(*circuits.findings, *_check_agreement(circuits, moments, data.strictness), *kept),
        details={**moments.details, **circuits.details},
        covariance=circuits.covariance if all(name in estimates for name in "FuH") else None,
    )


def _can_be_shown(result: Result) -> bool:
    return result.verdict != "failed" and ON_SADDLE not in result.codes


def _moments_are_safer(moments: Result, circuits: Result) -> bool:
    """They assume no model of the gates, but their uncertainties need enough sequences."""
    untested = int(circuits.details["dof"] or 0) < FEWEST_DEGREES_OF_FREEDOM
    usable = moments.verdict != "failed" and "few_sequences" not in moments.codes
    unsound = not _can_be_shown(circuits) or untested
    return unsound or (usable and float(circuits.details["p_value"] or 0) < ABANDON_P_VALUE)


def _check_agreement(circuits: Result, moments: Result, strictness: float) -> list[Finding]:
    gaps = {}
    for name in "FuH":
        if (theirs := moments.estimates.get(name)) and (ours := circuits.estimates[name]):
            # The moments' intervals are lopsided, so the side that faces the other value counts.
            reach = abs((theirs.high if ours.value > theirs.value else theirs.low) - theirs.value)
            err = math.hypot(ours.err, max(theirs.err, reach / Z95))
            gaps[name] = abs(ours.value - theirs.value) / err
    name = max(gaps, key=lambda name: gaps[name], default="")
    if not name or gaps[name] < stricter(SIGNIFICANT_SIGMAS, strictness):
        return []
    if moments.verdict != "good":
        return [say("good", "methods_differ/in_doubt", sigmas=gaps[name], name=name)]
    return [say("doubtful", "methods_differ", sigmas=gaps[name], name=name)]
