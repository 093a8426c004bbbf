"""The outcome of a comparison in plain words."""

from collections.abc import Iterator, Sequence

from calib2rb.core.text import with_error
from calib2rb.workflows.comparison.fitting import ModelFit
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import X90


def finding(best: ModelFit, rivals: Sequence[ModelFit], whole: ModelFit) -> tuple[str, ...]:
    """`whole` is the device file as it stands, and `rivals` fit about as well as `best`."""
    model = best.model
    data = "the circuits" if model.on_circuits else "the data"
    if model.refuted:
        opening = f"No steady model explains {data}. The nearest is “{model.name}”"
    elif not best.explained:
        opening = f"No model explains {data}. The nearest is “{model.name}”"
    elif model.kind == "ladder":
        opening = f"No extra cause is needed: the rung “{model.name}” explains {data}"
    elif model.kind != "user":
        names = " and ".join(parameter.name for parameter in model.parameters)
        opening = f"A change in {names} {'could explain' if rivals else 'explains'} {data}"
    else:
        opening = f"“{model.name}” explains {data}"
    sentences = [f"{opening}." if model.refuted else f"{opening} ({_quality(best)})."]
    if best.chi2 != whole.chi2:
        sentences.append(f"The whole device file, as it stands, gives {_quality(whole)}.")
    sentences += [*_values(best), *cautions(best)]
    if rivals:
        names = ", ".join(f"“{rival.model.name}”" for rival in rivals)
        sentences.append(f"The data cannot tell this from {names}.")
    if model.on_circuits and rivals:
        sentences.append("Add delays, the other frame, or a run with a neighbour in |1⟩.")
    if not model.on_circuits and model.kind != "user":
        sentences += [
            f"F, u and H can hardly tell apart {causes}, so change nothing on this evidence alone."
            for causes in dict.fromkeys(_lookalikes(p.term) for p in model.parameters if p.term)
            if causes
        ]
    if model.refuted:
        sentences.append("Look for drift, slow noise, or a neighbour that is at times in |1⟩.")
    elif not best.explained:
        sentences.append("Fit several parameters together, add a model, or look for drift.")
    return tuple(sentences)


def cautions(fit: ModelFit) -> Iterator[str]:
    """What the data leaves open in one fit."""
    for first, second in fit.inseparable:
        yield f"The data cannot separate {first} from {second}."
    for parameter, estimate in zip(fit.model.parameters, fit.estimates, strict=False):
        if estimate is None:
            yield f"The data does not determine {parameter.name}."
        if parameter.name in fit.mirrored:
            value = f"{fit.mirrored[parameter.name]:.4g} {parameter.unit}".rstrip()
            yield (
                f"{parameter.name} = {value} fits as well: "
                "F, u and H alone cannot give the sign of a rotation."
            )


def _lookalikes(term: ErrorTerm) -> str:
    """The causes that change F, u and H much as this one does."""
    if term.kind == "lifetime":
        return ""
    if term.gates and not term.signed:
        return "longer pulses, leakage and other noise in the pulses"
    if term.gates == X90:
        return "a wrong amplitude, a wrong DRAG (a pulse phase) and a detuning during the pulses"
    return "a detuning, a frequency that wanders, a neighbour in |1⟩ and the phases of a gate"


def _quality(fit: ModelFit) -> str:
    if not fit.dof:
        return f"χ² = {fit.chi2:.1f}, but no degree of freedom is left to test it"
    return f"χ² = {fit.chi2:.1f} for {fit.dof} degrees of freedom"


def _values(fit: ModelFit) -> Iterator[str]:
    for parameter, estimate in zip(fit.model.parameters, fit.estimates, strict=False):
        if estimate:
            unit = f" {parameter.unit}".rstrip()
            origin = "the start was" if fit.model.kind == "user" else "the device file has"
            yield (
                f"{parameter.name} is {with_error(estimate.value, estimate.err)}{unit}, "
                f"where {origin} {parameter.nominal:.6g}{unit}."
            )
