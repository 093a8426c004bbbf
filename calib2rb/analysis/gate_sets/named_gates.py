"""Circuits of named gates: the general model's fit, and what the gauge cannot change in it.

Counts fix gates only up to G → S·G·S⁻¹. So each gate is brought into the frame in which its noise
commutes with the ideal gate. Its rotation about the ideal axis is then the phase of the gate's
eigenvalue, less the ideal phase. Unlike the bare eigenvalue, that stays smooth and keeps its sign
for a half turn, whose eigenvalues coincide. Transfer matrices lack their first row and column here.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from calib2rb.analysis.gate_sets.general import (
    WIDTH,
    fit_general,
    general_model,
    rotation_generators,
)
from calib2rb.analysis.gate_sets.likelihood import GateModel
from calib2rb.core.result import Z95, Estimate
from calib2rb.models.dataset import Dataset, generator_of, unitary_of
from calib2rb.stats.likelihood_fit import LikelihoodFit
from calib2rb.stats.propagation import propagated
from device_models._io.errors import InputError

ANGLE, INCOHERENT, _SQUARED = "angle_error_rad", "incoherent_error", "squared angle"
_MOST_PARAMETERS = 2600  # ten free channels of a pair, which take minutes
_FIRST_LOSS = 0.01  # of a pair's Bloch vector per gate, as a first prior
_EARLY_RAD = 0.03  # about how far a gate that has been calibrated at all may be off
# An uncertainty this large is mostly the prior's, and too large to be propagated linearly.
_WIDEST_UNCERTAINTY = 0.08
_REFERENCE_AXES = 2  # the angles to two axes fix a third
_ROUNDS, _SETTLED = 8, 1e-12  # of aligning; each shrinks what is left by about the noise's size
_LEAST_GAP = 0.15  # ideal eigenvalues that lie closer count as one, since noise can mix them
_SHORT_SHARE = 0.1  # of the circuits

# Places among the Pauli strings of a qubit and of a pair, without the identity.
_SITES = {3: [np.arange(3)], 15: [np.array([3, 7, 11]), np.arange(3)]}
_COUPLINGS = np.setdiff1d(np.arange(15), _SITES[15])
_ZI, _IZ, _ZZ = 11, 2, 14
_IDLE_ROTATIONS = {3: {"x": 0, "y": 1, "z": 2}, 15: {"zi": _ZI, "iz": _IZ, "zz": _ZZ}}

GateEstimates = dict[str, Estimate | None]


def fit_named_gates(data: Dataset) -> tuple[GateModel, LikelihoodFit]:
    """A pair's pulses get correlated noise only if they need it: it is six times the parameters."""
    [part], ideal = data.parts, data.ideal_gates()

    def fitted(local: list[bool], loss: float) -> tuple[GateModel, LikelihoodFit]:
        model = general_model(ideal, _EARLY_RAD, local, loss)
        if (count := len(model.early_widths)) > _MOST_PARAMETERS:
            raise InputError(
                f"the {len(data.labels)} gates on {data.qubits} have {count} parameters, and at "
                f"most {_MOST_PARAMETERS} can be fitted"
            )
        return model, fit_general(model, part.tape, part.counts, loss / 4)

    if data.dim == 2:
        return fitted([], WIDTH)
    local, loss = [rotated_sites(each) is not None for each in data.rotations_rad], _FIRST_LOSS
    model, fit = fitted(local, loss)
    losses = incoherent_errors(model.gate_sets(fit.point)[0].gates[:, 1:, 1:]) * 4 / 3
    # The model allows a pulse a quarter of the loss.
    if (seen := np.max(losses * np.where(local, 4, 1))) > loss:
        loss = min(2 * float(seen), WIDTH)
        model, fit = fitted(local, loss)
    has_room = len(general_model(ideal, _EARLY_RAD).early_widths) <= _MOST_PARAMETERS
    return fitted([], loss) if any(local) and has_room and not fit.explained else (model, fit)


def gate_estimates(data: Dataset, model: GateModel, fit: LikelihoodFit) -> dict[str, GateEstimates]:
    """By the gates' labels."""
    ideals, rotations_rad = data.ideal_gates().gates[:, 1:, 1:], data.rotations_rad
    together, alone = aligner(ideals), [aligner(ideal[None]) for ideal in ideals]
    weights, pairs = list(map(_weights, rotations_rad)), list(_axis_pairs(rotations_rad))

    def figures(point: np.ndarray) -> dict[tuple[int, str], float]:
        gates = together(model.gate_sets(point)[0].gates[:, 1:, 1:])
        own = np.concatenate([aligned(g[None]) for aligned, g in zip(alone, gates, strict=True)])
        found, losses = {}, incoherent_errors(gates)
        for k, angles_rad in enumerate(error_rotations(own, ideals)):
            if not rotations_rad[k].any():
                found[k, _SQUARED] = angles_rad @ angles_rad
            found |= {(k, name): row @ angles_rad for name, row in weights[k].items()}
            found[k, INCOHERENT] = losses[k]
        for a, b, site in pairs:
            meant = [rotations_rad[k, site] for k in (a, b)]
            axes = map(_axis_of, [gates[k][np.ix_(site, site)] for k in (a, b)], meant)
            found[b, axis_key(data.labels[a])] = _angle_between(*axes) - _angle_between(*meant)
        return found

    def values(point: np.ndarray) -> np.ndarray:
        return np.array([*figures(point).values()])

    spread = propagated(values, fit.point, fit.axes, fit.blind, exact=True)
    estimates: dict[str, GateEstimates] = {label: {ANGLE: None} for label in data.labels}
    for place, (k, name) in enumerate(figures(fit.point)):
        estimate = root_of(spread.square(place)) if name == _SQUARED else spread.linear(place)
        known = estimate if estimate.err < _WIDEST_UNCERTAINTY else None
        estimates[data.labels[k]][ANGLE if name == _SQUARED else name] = known
    return estimates


def shown_contrast(data: Dataset) -> float:
    """How much of their ideal lean towards some outcomes the shortest circuits show."""
    lean = data.ideal_probabilities - 1 / data.dim
    telling = np.flatnonzero(np.abs(lean).max(axis=1) > 0.1)
    if not len(telling):
        return 1.0
    lengths = data.lengths[telling]
    short = telling[lengths <= np.quantile(lengths, _SHORT_SHARE, method="higher")]
    counts = data.counts[short]
    return float(np.sum(counts * lean[short]) / (counts.sum(axis=1) @ (lean[short] ** 2).sum(1)))


def open_angles(data: Dataset) -> tuple[dict[str, tuple[int, int]], list[str], list[str]]:
    """The gates whose angles the circuits leave ambiguous, in three kinds.

    First those whose phase wraps, each with the gap in its numbers of uses. Then those that are
    measured mostly in the same circuits as these, and last those whose sign is open.
    """
    table = np.array([np.bincount(own, minlength=len(data.labels)) for own in data.circuits])
    uses, shots = dict(zip(data.labels, table.T, strict=True)), data.counts.sum(axis=1)
    gaps, beyond = {}, np.zeros(len(shots), dtype=bool)
    for label, own in uses.items():
        # N shots at L uses give the angle to 1/(L·√N), which must tell the next fringes apart.
        for shorter, longer in pairwise(np.unique(own[own > 0])):
            if longer > 4 * shorter and longer**2 > shots @ (own * (own <= shorter)) ** 2:
                gaps[label], beyond = (shorter, longer), beyond | (own >= longer)
                break
    signed, spoiled, unsigned = data.ideal_probabilities.max(axis=1) < 0.99, [], []
    for label in (label for label in uses if label not in gaps):
        information = shots * uses[label] ** 2
        if 2 * information[beyond].sum() > information.sum():
            spoiled.append(label)
        elif 4 * np.max(uses[label] * signed) < uses[label].max():
            unsigned.append(label)
    return gaps, spoiled, unsigned


def axis_key(other: str) -> str:
    """The name of the angle between a gate's axis and another's, less the ideal angle."""
    return f"axis_to_{other}_error_rad"


def root_of(square: Estimate) -> Estimate:
    """A size from its square. Near zero the uncertainty is what its interval implies."""
    ends = square.value, square.low, max(square.high, square.err)
    value, low, high = np.sqrt(np.maximum(ends, 0)).tolist()
    return Estimate(value, square.err / (2 * value) if value and low else high / Z95, low, high)


def rotated_sites(rotation_rad: np.ndarray) -> list[np.ndarray] | None:
    """The places of each qubit that a gate rotates, or None if it couples two."""
    if len(rotation_rad) == 15 and rotation_rad[_COUPLINGS].any():
        return None
    return [site for site in _SITES[len(rotation_rad)] if rotation_rad[site].any()]


def aligner(ideals: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that moves gates (k, n, n) together, into the frame nearest to the ideal ones."""
    size = ideals.shape[-1]
    eye = np.eye(size)
    # To first order, S = 1 + K takes K − G₀·K·G₀ᵀ from each gate's noise.
    effect = np.concatenate([np.eye(size**2) - np.kron(ideal, ideal) for ideal in ideals])
    squares, directions = np.linalg.eigh(effect.T @ effect)
    moved = squares > _LEAST_GAP**2
    solver = (directions[:, moved] / squares[moved]) @ (effect @ directions[:, moved]).T

    def aligned(gates: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            step = (solver @ (gates @ ideals.mT - eye).ravel()).reshape(size, size)
            if np.abs(step).max() < _SETTLED:
                break
            step /= max(1.0, 2 * float(np.linalg.norm(step)))  # keeps the frame invertible
            gates = np.linalg.solve(eye + step, gates @ (eye + step))
        return gates

    return aligned


def error_rotations(gates: np.ndarray, ideals: np.ndarray) -> np.ndarray:
    """The angles θ (k, n) of the part exp(−i Σ θ·P/2) of each gate's noise."""
    noise, eye = gates @ ideals.mT, np.eye(ideals.shape[-1])
    # The logarithm as 2·artanh of the Cayley transform: exact to 1e-6 for angles up to 0.5 rad.
    cayley = np.linalg.pinv(noise + eye) @ (noise - eye)
    logarithm = 2 * sum(np.linalg.matrix_power(cayley, k) / k for k in (1, 3, 5, 7))
    generators = rotation_generators(math.isqrt(len(eye) + 1))[:, 1:, 1:]
    return np.einsum("kij,pij->kp", logarithm, generators) / np.sum(generators[0] ** 2)


def incoherent_errors(gates: np.ndarray) -> np.ndarray:
    """The infidelity of the depolarising noise that shrinks the states' volume as much."""
    size = gates.shape[-1]
    return (1 - (size + 1) ** -0.5) * (1 - np.abs(np.linalg.det(gates)) ** (1 / size))


def _axis_of(gate: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The unit axis of the rotation that is closest to a 3×3 matrix, on the side of `near`."""
    left, _, right = np.linalg.svd(gate)
    axis = np.linalg.svd(left @ right - np.eye(3))[2][-1]  # the direction that it leaves alone
    return np.copysign(1, axis @ near) * axis


def _weights(ideal: np.ndarray) -> dict[str, np.ndarray]:
    """The miscalibrations that such a gate can have, each as weights of its `error_rotations`."""

    def along(part: np.ndarray) -> np.ndarray:
        """Picks the share by which the gate does too much of a part of its rotation."""
        weights = np.zeros(len(ideal))
        weights[part] = ideal[part] / (ideal[part] @ ideal[part])
        return weights

    sites, unit = rotated_sites(ideal), np.eye(len(ideal))
    if sites:
        names = [ANGLE] if len(sites) == 1 else ["angle_error_1_rad", "angle_error_2_rad"]
        each = (along(site) * np.linalg.norm(ideal[site]) for site in sites)
        return dict(zip(names, each, strict=True))
    if sites is not None:
        return {f"rotation_{axis}_rad": unit[k] for axis, k in _IDLE_ROTATIONS[len(ideal)].items()}
    # The whole angle is the spread of the phases: π for a CZ, and π/2 for a Mølmer–Sørensen.
    rows = {ANGLE: along(_COUPLINGS) * np.ptp(np.linalg.eigvalsh(generator_of(ideal)))}
    if abs(np.diag(unitary_of(ideal)) @ [1, 1, 1, -1]) > 3.999999:  # a CZ
        rows["cz_z1_rad"], rows["cz_z2_rad"] = unit[_ZI] + unit[_ZZ], unit[_IZ] + unit[_ZZ]
        rows["cz_phase_rad"] = -2 * unit[_ZZ]
    return rows


def _axis_pairs(rotations_rad: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """Gates that rotate the same single qubit. Parallel axes have no signed angle between them."""
    references: list[tuple[int, np.ndarray]] = []
    for k, rotation in enumerate(rotations_rad):
        sites = rotated_sites(rotation)
        if not sites or len(sites) > 1:
            continue
        [site] = sites
        earlier = [other for other, own in references if own is site]
        apart = [j for j in earlier if np.sin(_angle_between(rotations_rad[j], rotation)) > 0.1]
        yield from ((j, k, site) for j in apart)
        if len(apart) == len(earlier) < _REFERENCE_AXES:
            references.append((k, site))


def _angle_between(first: np.ndarray, second: np.ndarray) -> float:
    lengths = np.linalg.norm(first) * np.linalg.norm(second) + 1e-300
    return float(np.arccos(np.clip(first @ second / lengths, -1, 1)))
