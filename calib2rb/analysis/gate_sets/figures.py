"""F, u and H of a fitted gate set: the rates at which long random sequences of it decay.

They are eigenvalues, so the gauge cannot change them. The one exception is the size of the
non-unital shift α, which trades against the preparation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calib2rb.analysis.gate_sets.physical import pulse_shapes, system_of
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.core.infidelity import coherent_infidelity, incoherent_infidelity
from calib2rb.core.result import Z95, Estimate
from calib2rb.models.prediction.averages import (
    NO_CLEAR_RATE,
    asymptotic_rates,
    asymptotic_shift,
    figures_of,
)
from calib2rb.models.prediction.elements import PAIR_PRECISION, Elements, played_elements
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.propagate import stretch_matrices
from calib2rb.models.simulator.tape import Tape
from calib2rb.stats.intervals import one_minus, with_ambiguity, with_systematic
from calib2rb.stats.likelihood_fit import LikelihoodFit
from calib2rb.stats.propagation import Propagated, propagated
from device_models.channels.channel import self_adjointness

_LINEAR = ("F", "u", "H", "decay", "c", "rival")
_FROM_C = ("c", "H", "H_unital")
_SQUARES = ("1 - H", "1 - H_unital", "nonunital", "coherent_error", "u - f²")
_PROBED_ELEMENTS = 256  # of a pair's sample; enough for uncertainties, though not for values
_ROUGH_ELEMENTS = 64  # all of a qubit's, and enough of a pair's for slopes
OF_A_DEVICE = "F", "u", "H", "H_unital", "nonunital", "decay"


@dataclass(frozen=True, kw_only=True)
class Figures:
    estimates: dict[str, Estimate]
    covariance: np.ndarray  # of F, u and H
    visibility: float  # of preparation and readout together; negative if labels are swapped


def fitted_figures(
    fit: LikelihoodFit,
    gate_set: Callable[[np.ndarray], GateSet],
    ideal: GateSet,
    reference: Tape,
    *,
    noiseless: bool = False,
) -> Figures:
    """The figures of the elements that the one sequence of `reference` picks.

    Counts that are `noiseless`, as in a forecast, leave no bias in a square.
    """
    stretches = reference.picks[slice(*reference.spans[0])]
    rotations = stretch_matrices(reference, ideal, stretches)[:, 1:, 1:]
    dim, best = len(ideal.readout), gate_set(fit.point)

    def elements(gates: GateSet, count: int | None) -> Elements:
        noisy = stretch_matrices(reference, gates, stretches[:count])
        return Elements(ideal=rotations[:count], noisy=noisy, weights=np.ones(1))

    def figures(gates: GateSet, twirled: bool, count: int | None = None) -> np.ndarray:
        gates = _centred(gates, ideal)
        played = elements(gates, count)
        settled = asymptotic_rates(played, twirled=twirled)
        form, start, pure = settled.form, gates.start[1:], ideal.start[1:]
        # The prepared Bloch vector's square as a share of a pure one's, in the form of |α|².
        purity = float(start @ form @ start / np.diag(form).mean() / (pure @ pure))
        f, u, c = settled.rates
        found = figures_of(f, u, c, asymptotic_shift(played, form) / purity, dim)
        found |= {f"1 - {name}": 1 - found[name] for name in ("H", "H_unital")}
        found |= {"c": c, "rival": settled.rival, "coherent_error": coherent_infidelity(f, u, dim)}
        found["u - f²"] = u - f**2
        return np.array([found[name] for name in (*_LINEAR, *_SQUARES)])

    def probed(twirled: bool) -> Propagated:
        def at(point: np.ndarray) -> np.ndarray:
            return figures(gate_set(point), twirled, _PROBED_ELEMENTS)

        spread = propagated(at, fit.point, fit.axes, fit.blind)
        return replace(spread, values=figures(best, twirled), bias=spread.bias * (not noiseless))

    # One way of finding c must serve all probes, or a switch between two would pass for a slope.
    twirled = dim > 2 or asymptotic_rates(elements(best, None)).rival > NO_CLEAR_RATE
    estimates = _estimates(spread := probed(twirled), dim)
    if (rival := estimates.pop("rival")).low < NO_CLEAR_RATE < rival.high:
        otherwise = _estimates(probed(not twirled), dim)
        estimates |= {name: _either(estimates[name], otherwise[name]) for name in _FROM_C}

    visibility = visibility_of(best, ideal)
    estimates = with_doubts(estimates, visibility, dim)
    missing = [
        max(estimates[name].err ** 2 - spread.covariance[k, k], 0) for k, name in enumerate("FuH")
    ]
    covariance = spread.covariance[:3, :3] + np.diag(missing)
    return Figures(estimates=estimates, covariance=covariance, visibility=visibility)


def _estimates(spread: Propagated, dim: int) -> dict[str, Estimate]:
    estimates = {name: spread.linear(k) for k, name in enumerate(_LINEAR)}
    estimates |= {name: spread.square(k) for k, name in enumerate(_SQUARES, len(_LINEAR))}
    for name in "H", "H_unital":
        estimates[name] = one_minus(estimates.pop(f"1 - {name}"))

    # The counts hold f in place. Noise in all other entries adds its square to u − f².
    del estimates["u - f²"]
    u_err = np.sqrt(estimates["u"].err ** 2 + spread.curved_variance[-1])
    estimates["u"] = u = Estimate.symmetric(estimates["u"].value - spread.bias[-1], u_err)
    ends = (incoherent_infidelity(end, dim) for end in (u.value, u.value - u.err, u.high, u.low))
    value, above, low, high = ends
    estimates["incoherent_error"] = Estimate(value, above - value or u.err, low, high)
    return estimates


def _either(found: Estimate, other: Estimate) -> Estimate:
    """The first value, with an interval that holds the second's too."""
    low, high = min(found.low, other.low), max(found.high, other.high)
    return Estimate(found.value, max(high - found.value, found.value - low) / Z95, low, high)


def _centred(gates: GateSet, ideal: GateSet) -> GateSet:
    """The gates and the start in the gauge whose origin is the point that the gates move least."""
    size = len(ideal.start)
    along_z = np.eye(size - 1)[:, np.abs(ideal.start[1:]) > 1e-9]  # virtual Z moves all others
    moves = (np.eye(size - 1) - gates.gates[:, 1:, 1:]) @ along_z
    origin = along_z @ np.linalg.lstsq(np.vstack(moves), gates.gates[:, 1:, 0].ravel())[0]
    shift = np.outer(np.append(0, origin), np.eye(size)[0])
    into, out_of = np.eye(size) - shift, np.eye(size) + shift
    return replace(gates, gates=into @ gates.gates @ out_of, start=into @ gates.start)


def visibility_of(gates: GateSet, ideal: GateSet) -> float:
    """How much of the contrast between the computational states is seen."""
    perfect, pure = ideal.readout[:, 1:], ideal.start[1:]
    readout = np.vdot(gates.readout[:, 1:], perfect) / np.sum(perfect**2)
    return float(readout * (gates.start[1:] @ pure) / np.sum(pure**2))


def with_doubts(estimates: dict[str, Estimate], visibility: float, dim: int) -> dict[str, Estimate]:
    """Adds what no amount of shots removes."""
    # Lost visibility was put down to readout. Had preparation lost it all, |α|² would be smaller.
    doubt = max(estimates["nonunital"].value, 0) * float(np.clip(1 - visibility**2, 0, 1))
    shifts = {"nonunital": -doubt, "H": 1 - self_adjointness(0, 0, doubt, dim)}
    widened = estimates | {name: with_ambiguity(estimates[name], shifts[name]) for name in shifts}
    if dim > 2:
        of_f, of_u, of_h = PAIR_PRECISION
        shares = {"F": of_f, "decay": of_f, "u": of_u, "H": of_h, "H_unital": of_h}
        for name, share in shares.items():
            value = widened[name].value
            widened[name] = with_systematic(widened[name], value - share * (1 - value))
    return widened


def device_figures(
    parameters: PhysicalParameters, values: np.ndarray, covariance: np.ndarray
) -> dict[str, Estimate]:
    """What 2-RB without a delay would find on a device that the physical model has fitted."""
    dim = parameters.data.dim

    def at(point: np.ndarray, most: int | None = _ROUGH_ELEMENTS) -> np.ndarray:
        device = parameters.device(parameters.bounded(point))
        elements = played_elements(system_of(parameters, device), most)
        settled = asymptotic_rates(elements, twirled=False)
        f, u, c = settled.rates
        found = figures_of(f, u, c, asymptotic_shift(elements, settled.form), elements.dim)
        return np.array([found[name] for name in OF_A_DEVICE])

    # Doubt about what to call a rotation leaves the gates as they are.
    shapes = pulse_shapes(parameters, values)
    covariance = covariance - shapes @ shapes.T
    errs, here = np.sqrt(np.diag(covariance).clip(min=1e-300)), at(values)
    slopes, bends = np.zeros((2, len(values), len(OF_A_DEVICE)))
    for k in parameters.of_gates:
        step = np.diag(errs)[k]
        # A rotation enters as its square, which has no slope at zero.
        ahead = at(values + step) - here
        behind = at(values - step) - here if parameters.entries[k].term.signed else -ahead
        slopes[k], bends[k] = (ahead - behind) / 2 / errs[k], (ahead + behind) / 2
    variances = np.einsum("kn,kl,ln->n", slopes, covariance, slopes) + 2 * np.sum(bends**2, axis=0)
    best = at(values, None) if dim > 2 else here
    found = map(Estimate.symmetric, best, np.sqrt(variances.clip(min=0)))
    return with_doubts(dict(zip(OF_A_DEVICE, found, strict=True)), 1.0, dim)
