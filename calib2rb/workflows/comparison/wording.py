"""The outcome of a comparison in plain words."""

from collections.abc import Iterator, Sequence

import pandas as pd

from calib2rb.core.formatting import plus_minus
from calib2rb.workflows.comparison.fitting import ModelFit
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import X90


def finding(best: ModelFit, rivals: Sequence[ModelFit], whole: ModelFit) -> Iterator[str]:
    """`whole` is the device file as it stands, and `rivals` fit about as well as `best`."""
    data, quality = "the circuits" if best.on_circuits else "the data", _quality(best)
    if best.refuted:
        yield f"No steady model explains {data}. The nearest is “{best.name}”."
    elif not best.goodness.explained:
        yield f"No model explains {data}. The nearest is “{best.name}” ({quality})."
    elif best.kind == "ladder":
        yield f"No extra cause is needed: the rung “{best.name}” explains {data} ({quality})."
    elif best.kind == "user":
        yield f"“{best.name}” explains {data} ({quality})."
    else:
        names = " and ".join(parameter.name for parameter in best.parameters)
        yield f"A change in {names} {'could explain' if rivals else 'explains'} {data} ({quality})."
    if best.chi2 != whole.chi2:
        yield f"The whole device file, as it stands, gives {_quality(whole)}."
    origin = "the start was" if best.kind == "user" else "the device file has"
    for parameter, found in best.estimates.items():
        if found:
            size, unit = plus_minus(found.value, found.err), f" {parameter.unit}".rstrip()
            yield f"{parameter.name} is {size}{unit}, where {origin} {parameter.nominal:.6g}{unit}."
    yield from cautions(best)
    if rivals:
        names = ", ".join(f"“{rival.name}”" for rival in rivals)
        yield f"The data cannot tell this from {names}."
    if not best.on_circuits:
        terms = (p.term for p in best.parameters if p.term and not p.lifetime)
        advice = "change nothing on this evidence alone"
        for causes in dict.fromkeys(map(_lookalikes, terms)):
            yield f"F, u and H can hardly tell apart {causes}, so {advice}."
    elif rivals:
        yield "Add delays, the other frame, or a run with a neighbour in |1⟩."
    if best.refuted:
        yield "Look for drift, slow noise, or a neighbour that is at times in |1⟩."
    elif not best.goodness.explained:
        yield "Fit several parameters together, add a model, or look for drift."


def cautions(fit: ModelFit) -> Iterator[str]:
    """What the data leaves open in one fit."""
    for first, second in fit.inseparable():
        yield f"The data cannot separate {first.name} from {second.name}."
    for parameter, found in fit.estimates.items():
        if found is None:
            yield f"The data does not determine {parameter.name}."
        if parameter in fit.mirrored:
            value = f"{fit.mirrored[parameter]:.4g} {parameter.unit}".rstrip()
            reason = "F, u and H alone cannot give the sign of a rotation"
            yield f"{parameter.name} = {value} fits as well: {reason}."


def rounded_ranking(ranking: pd.DataFrame) -> pd.DataFrame:
    """The ranking with no more digits than a reader needs."""
    sums = ("score", "chi2", "aic", "worst_sigma")
    short = ranking.assign(**{name: ranking[name].map("{:.1f}".format) for name in sums})
    return short.assign(p_value=[f"{p:.2g}" if p >= 0 else "–" for p in ranking["p_value"]])


def _lookalikes(term: ErrorTerm) -> str:
    """The causes that change F, u and H much as this one does."""
    if term.gates and not term.signed:
        return "longer pulses, leakage and other noise in the pulses"
    if term.gates == X90:
        return "a wrong amplitude, a wrong DRAG (a pulse phase) and a detuning during the pulses"
    return "a detuning, a frequency that wanders, a neighbour in |1⟩ and the phases of a gate"


def _quality(fit: ModelFit) -> str:
    if not fit.goodness.dof:
        return f"χ² = {fit.chi2:.1f}, but no degree of freedom is left to test it"
    return f"χ² = {fit.chi2:.1f} for {fit.goodness.dof} degrees of freedom"
