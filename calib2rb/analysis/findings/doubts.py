"""The findings that limit a diagnosis: what was not explained, and what the run leaves open."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib2rb.analysis.diagnosis.causes import DRIFT, FREQUENCY_NOISE, UNDETERMINED, Key
from calib2rb.analysis.diagnosis.estimates import key_of
from calib2rb.analysis.diagnosis.goodness_of_fit import Tested
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.diagnosis.neighbours import DRIVE_CROSSTALK
from calib2rb.analysis.diagnosis.significance import Significance, frequency_pairs
from calib2rb.analysis.findings.wording import Commands, amount, named, percent, round_time, spread
from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.analysis.gate_sets.physical_parameters import USUAL_NS, VARIANCE, PhysicalParameters
from calib2rb.core.result import Estimate, Finding, doubt, remark
from calib2rb.core.text import with_error
from calib2rb.stats.intervals import scaled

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


def doubts_of(
    found: PhysicalFit,
    significance: Significance,
    estimates: dict[Key, Estimate | None],
    commands: Commands,
) -> Iterator[Finding]:
    yield from _open_findings(found, significance, estimates, commands)
    yield from _setting_findings(found, significance, commands)


def vague_spreads(unknowns: PhysicalParameters, significance: Significance) -> list[int]:
    """The spreads that show on a qubit whose detuning the run does not determine."""
    pairs = frequency_pairs(unknowns)
    return [
        k for shift, k in pairs if k in significance.shown and significance.estimates[shift] is None
    ]


def misfit_findings(tested: Tested, group: GroupDiagnosis) -> Iterator[Finding]:
    data, fit, tests, commands = tested
    rest = group.unexplained
    size = ""
    if rest:
        share = rest.share.value
        size = (
            f" That is {f'about {percent(share)}' if share > 1e-3 else 'under 0.1%'} of the "
            "infidelity."
        )
    moved = ", and ".join(
        f"the {named(key)} wandered by {spread(key, x)} about its mean"
        for key, x in group.wander.items()
    )
    if tests.drifted:
        moved = moved or "it was in the incoherent error or the readout" * bool(rest)
        yield doubt(
            DRIFT,
            f"The noise changed during the run (p = {tests.drift_p_value:.1g})"
            f"{': ' * bool(moved)}{moved}. The estimates and corrections are for the mean."
            + size
            * bool(rest and rest.looks_like == DRIFT),
            commands.again("fewer sequences, for a shorter run"),
        )
    if rest and rest.looks_like == FREQUENCY_NOISE:
        yield doubt(
            FREQUENCY_NOISE,
            "The circuits that feel the frequency most scatter most, so it changes from circuit to "
            f"circuit{': ' * bool(moved)}{moved}. Calibration cannot remove that.",
            commands.again(protocol="ramsey", purpose="a record of the frequency"),
        )
    if tests.chi2_p_value is None:
        yield doubt("untested", "There are too few circuits to test the model against them.")
        return
    if tests.chi2_p_value < tests.limit:
        problem = f"χ² = {fit.chi2:.0f} for {fit.dof} degrees of freedom"
    elif tests.rotations_p_value < tests.limit:
        problem = f"some gate rotates in a way that it lacks, p = {tests.rotations_p_value:.1g}"
    else:
        return
    model = (
        "no steady set of gates accounts" if data.named else "the physical model does not account"
    )
    looks = f" It looks like {_LOOKS[rest.looks_like]}." if rest else ""
    older = " A pair's run of the first format may also compile otherwise on this processor."
    yield doubt(
        "unexplained",
        f"Not explained: {model} for the counts ({problem}).{size}{looks} The uncertainties "
        "allow for it." + older * bool(data.native and not data.native.portable),
        commands.analyze(),
    )


def _open_findings(
    found: PhysicalFit,
    significance: Significance,
    estimates: dict[Key, Estimate | None],
    commands: Commands,
) -> Iterator[Finding]:
    """Which unknowns the run cannot separate, and what run would."""
    unknowns, data = found.unknowns, found.unknowns.data
    delay_ns = max(_LONGER * float((unknowns.element_ns - data.wait_ns).max()), 100)
    two_delays = commands.again(delays=("0 ns", round_time(max(delay_ns, 2 * data.delays_ns[-1]))))
    tuneup = commands.again(protocol="tuneup")
    three_bases = commands.again(protocol="2rb", bases="XYZ")
    for pair in significance.tied:
        if unknowns.entries[pair[1]].quantity == VARIANCE:
            yield doubt(
                "inseparable",
                f"Circuits that are measured in Z alone cannot tell whether the frequency of "
                f"{unknowns.entries[pair[1]].qubits[0]} is off or scatters, but one of the two "
                "shows.",
                three_bases,
            )
            continue
        either = " or ".join(_alone(unknowns, significance, *order) for order in (pair, pair[::-1]))
        resting = any(unknowns.entries[k].qubits[-1] in data.excited for k in pair)
        at_rest = commands.again("a case in which no neighbour is excited")
        problem = f"This run cannot tell two causes apart: it is {either}, or some of each."
        amplified = any(unknowns.entries[k].term.on_demand for k in pair) or not data.random
        yield doubt(
            "inseparable", problem, at_rest if resting else tuneup if amplified else two_delays
        )
    if significance.confounded:
        causes = " or ".join(f"a {named(key_of(unknowns, k))}" for k in significance.confounded)
        problem = f"An error shows, but these circuits cannot tell whether it is {causes}."
        yield doubt("inseparable", problem, two_delays)
    for k in vague_spreads(unknowns, significance):
        yield doubt(
            "inseparable",
            f"The phase of {unknowns.entries[k].qubits[0]} seems to scatter from shot to shot, but "
            "this run cannot tell its frequency from its pulses.",
            two_delays,
        )
    for k in significance.unsigned:
        size = _amount(unknowns, k, abs(significance.point[k]), significance.covariance[k, k])
        yield doubt(
            "sign_open",
            f"The {named(key_of(unknowns, k))} has a size of {size}, but circuits that are "
            "measured in Z alone leave its sign open.",
            three_bases,
        )
    if ambiguous := [named(key_of(unknowns, k)) for k in found.ambiguous]:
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
            commands.again(f'a further delay of "{round_time(250 / found.alias_mhz)}"'),
        )
    missing = [key for key, value in estimates.items() if value is None and "noise" not in key[0]]
    if missing and not (significance.tied or significance.unsigned or significance.confounded):
        remedy = (
            two_delays if data.delays_ns[-1] < delay_ns / 2 else commands.again("more sequences")
        )
        remedy = tuneup if not data.random else three_bases if data.only_z else remedy
        if not unknowns.timed:
            remedy = replace(remedy, change=" and ".join(filter(None, [remedy.change, _TIMED])))
        names = ", ".join(map(named, missing))
        subject = "This run" if commands.is_run else "This data set"
        yield remark(UNDETERMINED, f"{subject} does not determine: {names}.", remedy)


def _setting_findings(
    found: PhysicalFit, significance: Significance, commands: Commands
) -> Iterator[Finding]:
    """Where the run was not as the model takes it."""
    unknowns, data = found.unknowns, found.unknowns.data
    if found.contrasts.min() < 0:
        remedy = commands.again("the readout checked")
        yield doubt("swapped", "The outcomes 0 and 1 seem to be swapped.", remedy)
    if not unknowns.trust_durations:
        errors = np.sqrt(np.diag(significance.covariance))
        fitted = [with_error(significance.point[k], errors[k]) for k in unknowns.of(*USUAL_NS)]
        yield doubt(
            "durations",
            f"The counts fit only if the gates last {', '.join(fitted)} ns, and not as long as the "
            "device file says.",
            commands.again("the durations checked"),
        )
    elif not unknowns.timed and set(unknowns.of("detuning_mhz")) & set(significance.shown):
        usual = f"about {USUAL_NS['x90_ns']:g} ns an X90" + (
            f" and {USUAL_NS['cz_ns']:g} ns a two-qubit gate" * bool(data.native)
        )
        yield remark(
            "assumed_durations",
            f"A detuning acts during the gates too. Their phases allow for {usual}, and are off if "
            "the gates are several times slower.",
            commands.again(_TIMED),
        )
    if unknowns.assumed:
        yield remark(
            "assumed_decay",
            f"All long circuits leave {', '.join(unknowns.assumed)} on the equator, so they show "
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
    if data.left_out:
        yield remark(
            "cases_left_out",
            f"Left out, for its driven or many excited neighbours: {', '.join(data.left_out)}.",
            commands.analyze(),
        )


def _alone(unknowns: PhysicalParameters, significance: Significance, k: int, other: int) -> str:
    """Unknown k if the other is zero."""
    covariance, point = significance.covariance, significance.point
    slope = covariance[k, other] / covariance[other, other]
    variance = covariance[k, k] - slope * covariance[k, other]
    size = _amount(unknowns, k, point[k] - slope * point[other], variance)
    key = key_of(unknowns, k)
    return f"a {named(key)}" + f" of {size}" * (unknowns.timed or key.quantity.endswith("rad"))


def _amount(unknowns: PhysicalParameters, k: int, value: float, variance: float) -> str:
    per_unit = unknowns.entries[k].term.per_reported
    found = Estimate.symmetric(value, np.sqrt(max(variance, 0)))
    return amount(key_of(unknowns, k), scaled(found, 1 / per_unit))


def neighbour_findings(
    group: GroupDiagnosis, data: Dataset, commands: Commands
) -> Iterator[Finding]:
    """The limits that driven neighbours set, and any drive crosstalk from them."""
    if data.too_strong:
        yield doubt(
            "strong_zz",
            "The driven neighbours act too strongly for the model to follow them, so the estimates "
            "may be biased.",
            commands.again("shorter lengths and delays"),
        )
    elif data.too_long:
        yield remark(
            "too_long",
            f"{data.too_long} long sequences were left out, since ZZ entangles them with the "
            "neighbours.",
            commands.again("shorter lengths and delays"),
        )
    for each in group.neighbours:
        if not (share := each.stray_drive):
            continue
        size = with_error(100 * share.value, 100 * share.err)
        yield doubt(
            DRIVE_CROSSTALK,
            f"Drive crosstalk: each pulse of {each.qubit} also rotates {each.of}, by ({size})% "
            "of its angle. Cancel it with a pulse of the opposite phase, or move the two "
            "frequencies apart. The other estimates leave it out.",
            commands.again(f"{each.of} alone"),
        )
