"""|ZZ| to each neighbour, with its interval and verdict, from the cases of a crosstalk run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from scipy.stats import chi2

from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Z95, Estimate, Result, doubt, failure
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.protocols.crosstalk.decays import response_of
from calib2rb.protocols.crosstalk.moments import FEWEST_SEQUENCES, moments_of
from calib2rb.protocols.crosstalk.zz_fit import Landscape
from calib2rb.sequences.points import ALONE, Point
from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.rates import required

RESOLVED_SIGMA = 3.0  # above no ZZ at all; anything less gives an upper limit
_STEADY_SEQUENCES = 20
_NEAR_REACH = 0.9


def zz_results(
    device: Device, cases: Sequence[tuple[Point, SequenceCounts]]
) -> Iterator[tuple[int, Result]]:
    """A result for each case that has one neighbour in |1⟩, with that case's index.

    The device gives the durations, the decay times and who is next to whom. Its ZZ is no part of
    an estimate.
    """
    alone = {(p.groups[0], p.delay_ns): data for p, data in cases if p.case == ALONE}
    response = cache(partial(response_of, device))
    shortest: dict[tuple, Estimate] = {}
    for index in sorted(range(len(cases)), key=lambda i: cases[i][0].delay_ns or 0):
        point, data = cases[index]
        if len(point.excited) != 1:
            continue
        target, (neighbour,) = point.groups[0], point.excited
        couplings = {q: c for q in target if (c := device.coupling(q, neighbour))}
        reference, excited = moments_of(alone[target, point.delay_ns]), moments_of(data)
        if reference is None or excited is None:
            need = f"three lengths with {FEWEST_SEQUENCES} sequences, measured in all bases"
            yield index, _failed(f"ZZ needs {need}, in this case and alone")
            continue
        try:
            own = response(target, next(iter(couplings)), point.delay_ns or 0.0)
            t1_ns = required(device, neighbour, "t1_ns")
        except InputError as error:
            yield index, _failed(f"ZZ cannot be estimated: {error}")
            continue
        hot = device.qubit(neighbour).thermal_population
        result = estimate_zz(Landscape(reference, excited, own, t1_ns, hot))
        findings = list(result.findings)
        if min(reference.sequences, excited.sequences) < _STEADY_SEQUENCES:
            findings.append(
                doubt(
                    "few_sequences",
                    f"the error of ZZ is rough with under {_STEADY_SEQUENCES} sequences",
                )
            )
        if len(couplings) > 1:
            findings.append(
                doubt(
                    "blended_zz",
                    f"{neighbour} is next to both qubits, so ZZ is a blend of two rates",
                )
            )
        if any(abs(coupling.zz_mhz) > own.reach_mhz for coupling in couplings.values()):
            findings.append(
                doubt(
                    "alias", "the device file has a ZZ too large for this delay to show; shorten it"
                )
            )
        if found := result.estimates["zz_khz"]:
            first = shortest.setdefault((target, neighbour), found)
            if first.low - first.err > found.high + found.err:
                findings.append(
                    doubt(
                        "alias", "a shorter delay gives a larger ZZ, so this one may be its alias"
                    )
                )
        yield index, replace(result, findings=tuple(findings))


def estimate_zz(landscape: Landscape) -> Result:
    """The interval holds every ZZ that fits, and starts at 0 if ZZ is not resolved."""
    minima = landscape.minima()
    none = min((landscape.at(0.0, each) for each in minima), key=lambda each: each.chi2)
    best = min([*minima, none], key=lambda each: each.chi2)
    scale = max(best.chi2 / landscape.dof, 1)
    level = best.chi2 + scale * Z95**2
    fitting = sorted((s for s in (*minima, none) if s.chi2 < level), key=lambda s: s.zz_mhz)
    sigma = ((none.chi2 - best.chi2) / scale) ** 0.5
    smallest, largest = ({s.sign: s for s in fitting[::way]}.values() for way in (-1, 1))
    low = min(landscape.edge(s, -1, level) for s in smallest) if sigma > RESOLVED_SIGMA else 0.0
    high, reach = max(landscape.edge(s, +1, level) for s in largest), landscape.response.reach_mhz
    if high > reach and not low:
        return _failed("the data sets no limit on ZZ; take more sequences, or other lengths")
    findings = []
    if chi2.sf(best.chi2, landscape.dof) < MISFIT_P_VALUE:
        findings.append(
            doubt(
                "misfit",
                f"one relaxing neighbour does not explain the decays (χ² = {best.chi2:.0f} for "
                f"{landscape.dof} degrees of freedom), so the error of ZZ was widened; "
                "look for drift, or for another neighbour that is hot",
            )
        )
    if abs(best.rest[0] * landscape.unit_mhz + high) > _NEAR_REACH * reach:
        findings.append(
            doubt("alias", "ZZ is near the largest that this delay can show; shorten the delay")
        )
    if low and high > 2 * low and abs(fitting[0].rest[0]) * landscape.unit_mhz > low / 2:
        findings.append(
            doubt(
                "own_coherent_error",
                "the target has a coherent error of its own, which ZZ may add to or cancel; "
                "calibrate its frequency, and use the dressed frame",
            )
        )
    err = max(high - best.zz_mhz, best.zz_mhz - low) / Z95
    estimate = Estimate(*(1e3 * float(value) for value in (best.zz_mhz, err, low, high)))
    details = {"zz_sigma": sigma, "zz_reach_khz": 1e3 * reach}
    return Result(estimates={"zz_khz": estimate}, findings=tuple(findings), details=details)


def _failed(cause: str) -> Result:
    details = dict.fromkeys(("zz_sigma", "zz_reach_khz"), math.nan)
    return Result(
        estimates={"zz_khz": None},
        findings=(failure("undetermined", cause),),
        details=details,
    )
