"""The findings that limit a diagnosis: what was not explained, and what the run leaves open."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib2rb.analysis.diagnosis.goodness_of_fit import ModelTests
from calib2rb.analysis.diagnosis.group import (
    DRIFT,
    DRIVE_CROSSTALK,
    FREQUENCY_NOISE,
    UNDETERMINED,
    GroupDiagnosis,
    Key,
)
from calib2rb.analysis.diagnosis.significance import Significance, key_of
from calib2rb.analysis.findings.wording import Commands, amount, key_text, percent, spread
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.analysis.gate_sets.physical_parameters import USUAL_NS, VARIANCE
from calib2rb.core.formatting import plus_minus
from calib2rb.core.result import Estimate, Finding, Remedy, doubt, failure, remark
from calib2rb.models.dataset import Dataset
from calib2rb.stats.intervals import scaled
from device_models._io.units import format_time

_LOOKS = {
    FREQUENCY_NOISE: "a frequency that changes from circuit to circuit",
    "amplitude_noise": "an amplitude that changes from circuit to circuit",
    "phase_noise": "a pulse phase that changes from circuit to circuit",
    DRIFT: "that drift",
    "rotation": "a steady rotation that the model lacks, or one that depends on the next gate",
    "readout": "unsteady readout or preparation, since short circuits have it too",
    "memory": "noise with a memory, since it grows with depth",
}
_TIMED = "a device file that has the gates' durations"
_LONGER = 7  # a delay of so many elements' gates weighs the frequency well above the pulses
_WIDER_CAPTURE = 4  # times the tune-up's usual range


def no_counts(commands: Commands) -> Finding:
    return failure("no_counts", "It has no counts yet.", Remedy(("run", commands.run)))


def no_signal(commands: Commands) -> Finding:
    problem = "The counts are too few, or depend too little on the circuits, to show the gates."
    remedy = commands.again("shorter lengths, more sequences and the readout checked")
    return failure("no_signal", problem, remedy)


def out_of_range(commands: Commands) -> Finding:
    return failure(
        "out_of_range",
        "No gates were found that fit even the short circuits. A miscalibration is beyond the "
        "range that they capture, or the gates are not those that the circuits name. A "
        "detuning of several MHz needs a Ramsey fringe first.",
        commands.again(protocol="tuneup", capture=_WIDER_CAPTURE),
    )


def ends_differ(key: Key, ends: list[Estimate], commands: Commands) -> Finding:
    problem = f"The two ends give {' and '.join(map(repr, ends))} kHz for the {key_text(key)}."
    return doubt("ends_differ", problem, commands.again(protocol="zz"))


def misfit_findings(
    data: Dataset, tests: ModelTests, group: GroupDiagnosis, commands: Commands
) -> Iterator[Finding]:
    fit, rest, size = tests.fit, group.unexplained, ""
    if rest:
        share = f"about {percent(rest.share.value)}" if rest.share.value > 1e-3 else "under 0.1%"
        size = f" That is {share} of the infidelity."
    moved = ", and ".join(
        f"the {key_text(key)} wandered by {spread(key, x)} about its mean"
        for key, x in group.wander.items()
    )
    if tests.drifted:
        moved = moved or "it was in the incoherent error or the readout" * bool(rest)
        yield doubt(
            DRIFT,
            f"The noise changed during the run (p = {tests.drift_p_value:.1g})"
            f"{': ' * bool(moved)}{moved}. The estimates and corrections are for the mean."
            f"{size if rest and rest.looks_like == DRIFT else ''}",
            commands.again("fewer sequences, for a shorter run"),
        )
    if rest and rest.looks_like == FREQUENCY_NOISE:
        yield doubt(
            FREQUENCY_NOISE,
            "The circuits that feel the frequency most scatter most, so it changes from circuit to "
            f"circuit{': ' * bool(moved)}{moved}. Calibration cannot remove that.",
            commands.again(protocol="ramsey", purpose="a record of the frequency"),
        )
    if fit.p_value is None:
        yield doubt("untested", "There are too few circuits to test the model against them.")
        return
    if fit.p_value < tests.limit:
        problem = f"χ² = {fit.chi2:.0f} for {fit.dof} degrees of freedom"
    elif tests.rotations_p_value < tests.limit:
        problem = f"some gate rotates in a way that it lacks, p = {tests.rotations_p_value:.1g}"
    else:
        return
    model = "the physical model does not account"
    model = "no steady set of gates accounts" if data.named_gates else model
    looks = f" It looks like {_LOOKS[rest.looks_like]}." if rest else ""
    older = " A pair's run of the first format may also compile otherwise on this processor."
    yield doubt(
        "unexplained",
        f"Not explained: {model} for the counts ({problem}).{size}{looks} The uncertainties "
        "allow for it." + older * bool(data.native and not data.native.portable),
        commands.analyze(),
    )


def open_findings(
    found: PhysicalFit, known: Significance, group: GroupDiagnosis, commands: Commands
) -> Iterator[Finding]:
    """Which parameters the run cannot separate, and what run would."""
    parameters, data = found.parameters, found.parameters.data
    point, covariance, entries = known.point, known.covariance, parameters.entries
    keys = [key_of(parameters, k) for k in range(len(point))]
    delay_ns = max(_LONGER * float((parameters.element_ns - data.wait_ns).max()), 100)
    two_delays = commands.again(delays=("0 ns", _round_time(max(delay_ns, 2 * data.delays_ns[-1]))))
    tuneup = commands.again(protocol="tuneup")
    three_bases = commands.again(protocol="2rb", bases="XYZ")

    def size_of(k: int, value: float, variance: float) -> str:
        size = Estimate.symmetric(value, np.sqrt(max(variance, 0)))
        return amount(keys[k], scaled(size, 1 / keys[k].term.per_reported))

    def alone(k: int, other: int) -> str:
        """If the other is zero."""
        slope = covariance[k, other] / covariance[other, other]
        variance = covariance[k, k] - slope * covariance[k, other]
        size = f" of {size_of(k, point[k] - slope * point[other], variance)}"
        return f"a {key_text(keys[k])}" + size * (parameters.timed or keys[k][0].endswith("rad"))

    for a, b in known.tied:
        if entries[b].quantity == VARIANCE:
            yield doubt(
                "inseparable",
                "Circuits that are measured in Z alone cannot tell whether the frequency of "
                f"{entries[b].qubits[0]} is off or scatters, but one of the two shows.",
                three_bases,
            )
            continue
        either = f"{alone(a, b)} or {alone(b, a)}"
        problem = f"This run cannot tell two causes apart: it is {either}, or some of each."
        amplified = entries[a].term.on_demand or entries[b].term.on_demand or not data.random
        remedy = tuneup if amplified else two_delays
        if any(entries[k].qubits[-1] in data.excited for k in (a, b)):
            remedy = commands.again("a case in which no neighbour is excited")
        yield doubt("inseparable", problem, remedy)
    if causes := " or ".join(f"a {key_text(keys[k])}" for k in known.confounded):
        problem = f"A miscalibration shows, but these circuits cannot tell whether it is {causes}."
        yield doubt("inseparable", problem, two_delays)
    for k in known.vague_spreads:
        seen = f"The phase of {entries[k].qubits[0]} seems to scatter from shot to shot"
        problem = f"{seen}, but this run cannot tell its frequency from its pulses."
        yield doubt("inseparable", problem, two_delays)
    for k in known.unsigned:
        size = size_of(k, abs(point[k]), covariance[k, k])
        seen = f"The {key_text(keys[k])} has a size of {size}"
        problem = f"{seen}, but circuits that are measured in Z alone leave its sign open."
        yield doubt("sign_open", problem, three_bases)
    if ambiguous := [key_text(keys[k]) for k in found.ambiguous]:
        yield doubt(
            "ambiguous",
            f"Other values fit about as well for the {', '.join(ambiguous)}: the circuits lose "
            "count of whole turns, or lack the quadrature that gives a sign.",
            tuneup,
        )
    if found.alias_mhz:
        yield doubt(
            "alias",
            f"At these delays a detuning that differs by {1e3 * found.alias_mhz:.4g} kHz, with "
            "another pulse phase, fits as well.",
            commands.again(f'a further delay of "{_round_time(250 / found.alias_mhz)}"'),
        )
    missing = [key for key, x in group.estimates.items() if x is None and "noise" not in key[0]]
    if missing and not (known.tied or known.unsigned or known.confounded):
        short = data.delays_ns[-1] < delay_ns / 2
        remedy = two_delays if short else commands.again("more sequences")
        remedy = tuneup if not data.random else three_bases if data.only_z else remedy
        if not parameters.timed:
            remedy = replace(remedy, change=" and ".join(filter(None, [remedy.change, _TIMED])))
        names = ", ".join(map(key_text, missing))
        subject = "This run" if commands.is_run else "This data set"
        yield remark(UNDETERMINED, f"{subject} does not determine: {names}.", remedy)


def _round_time(time_ns: float) -> str:
    """To one digit, as a suggestion should be."""
    return format_time(round(time_ns, -math.floor(math.log10(time_ns))))


def setting_findings(
    found: PhysicalFit, known: Significance, group: GroupDiagnosis, commands: Commands
) -> Iterator[Finding]:
    """Where the run was not as the model takes it, by itself or through its neighbours."""
    parameters, data = found.parameters, found.parameters.data
    if found.contrasts.min() < 0:
        remedy = commands.again("the readout checked")
        yield doubt("swapped", "The outcomes 0 and 1 seem to be swapped.", remedy)
    if not parameters.trust_durations:
        errs = np.sqrt(np.diag(known.covariance))
        fitted = [plus_minus(known.point[k], errs[k]) for k in parameters.of(*USUAL_NS)]
        yield doubt(
            "durations",
            f"The counts fit only if the gates last {', '.join(fitted)} ns, and not as long as the "
            "device file says.",
            commands.again("the durations checked"),
        )
    elif not parameters.timed and set(parameters.of("detuning_mhz")) & set(known.shown):
        usual = f"about {USUAL_NS['x90_ns']:g} ns an X90"
        usual += f" and {USUAL_NS['cz_ns']:g} ns a two-qubit gate" if data.native else ""
        yield remark(
            "assumed_durations",
            f"A detuning acts during the gates too. Their phases allow for {usual}, and are off if "
            "the gates are several times slower.",
            commands.again(_TIMED),
        )
    if parameters.assumed:
        yield remark(
            "assumed_decay",
            f"All long circuits leave {', '.join(parameters.assumed)} on the equator, so they show "
            "neither the readout's contrast nor the decay. Both were taken to be near the device "
            "file's values, or else a usual transmon's.",
        )
    if data.alongside:
        yield doubt(
            "driven_neighbours",
            f"{', '.join(data.alongside)} did not rest in |0⟩, and the model leaves that out, so "
            "ZZ can pass for a detuning.",
            commands.again(f"{'-'.join(data.qubits)} alone"),
        )
    if cases := ", ".join(data.left_out):
        problem = f"Left out, for its driven or many excited neighbours: {cases}."
        yield remark("cases_left_out", problem, commands.analyze())
    shorter = commands.again("shorter lengths and delays")
    if data.too_strong:
        problem = "The driven neighbours act too strongly for the model to follow them"
        yield doubt("strong_zz", f"{problem}, so the estimates may be biased.", shorter)
    elif data.too_long:
        reason = "were left out, since ZZ entangles them with the neighbours"
        yield remark("too_long", f"{data.too_long} long sequences {reason}.", shorter)
    for each in group.neighbours:
        if not (share := each.stray_drive):
            continue
        size = plus_minus(100 * share.value, 100 * share.err)
        yield doubt(
            DRIVE_CROSSTALK,
            f"Drive crosstalk: each pulse of {each.qubit} also rotates {each.of}, by ({size})% "
            "of its angle. Cancel it with a pulse of the opposite phase, or move the two "
            "frequencies apart. The other estimates leave it out.",
            commands.again(f"{each.of} alone"),
        )
