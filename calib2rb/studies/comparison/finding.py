"""The outcome of a comparison in plain words."""

from collections.abc import Iterator, Sequence

from calib2rb.core.text import with_error
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.studies.comparison.fitting import ModelFit
from calib2rb.studies.comparison.sweep import Sweep
from calib2rb.studies.comparison.tables import p_value

_REMEDIES = {
    "detuning": "Retune the oscillator, after a Ramsey experiment.",
    "amplitude_error": "Recalibrate the amplitude of the X90.",
    "drag": "Recalibrate the DRAG coefficient.",
    "x90_duration": "Check the length of the pulses and any dead time between them.",
    "t1": "Measure T1 again.",
    "t2": "Measure T2 again, and look for a new source of dephasing.",
    "zz": "Measure the ZZ rate again.",
    "cz_error": "Benchmark the CZ again.",
    "thermal_population": "Reset that neighbour, or wait longer between shots.",
}


def finding(
    best: ModelFit, rivals: Sequence[ModelFit], whole: ModelFit, sweep: Sweep
) -> tuple[str, ...]:
    """`whole` is the device file as it stands, and `rivals` fit about as well as `best`."""
    explains = not p_value(best, sweep) < MISFIT_P_VALUE
    if not explains:
        opening = f"No model explains the data. The nearest is “{best.model.name}”"
    elif best.model.kind == "ladder":
        opening = f"No extra cause is needed: the rung “{best.model.name}” explains the data"
    elif best.model.kind != "user":
        names = " and ".join(parameter.name for parameter in best.model.parameters)
        opening = f"A change in {names} explains the data"
    else:
        opening = f"“{best.model.name}” explains the data"
    sentences = [f"{opening} ({_quality(best, sweep)})."]
    if best.chi2 != whole.chi2:
        sentences.append(f"The whole device file, as it stands, gives {_quality(whole, sweep)}.")
    sentences += _parameters(best, advise=explains and not rivals)
    if rivals:
        names = ", ".join(f"“{rival.model.name}”" for rival in rivals)
        sentences.append(
            f"The data cannot tell this from {names}. "
            "Add delays, the other frame, or a run with a neighbour in |1⟩."
        )
    if not explains:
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


def _quality(fit: ModelFit, sweep: Sweep) -> str:
    freedom = sweep.known.sum() - len(fit.values)
    if freedom < 1:
        return f"χ² = {fit.chi2:.1f}, but no degree of freedom is left to test it"
    return f"χ² = {fit.chi2:.1f} for {freedom} degrees of freedom"


def _parameters(fit: ModelFit, *, advise: bool) -> Iterator[str]:
    for parameter, estimate in zip(fit.model.parameters, fit.estimates, strict=False):
        if estimate:
            unit = f" {parameter.unit}".rstrip()
            origin = "the start was" if fit.model.kind == "user" else "the device file has"
            yield (
                f"{parameter.name} is {with_error(estimate.value, estimate.err)}{unit}, "
                f"where {origin} {parameter.nominal:.6g}{unit}."
            )
    yield from cautions(fit)
    if advise and fit.model.kind == "suspect":
        yield from (_REMEDIES[p.name.rpartition(".")[2]] for p in fit.model.parameters)
