"""Each named gate's errors, from a fit in which every gate is a free channel."""

from collections.abc import Callable, Iterator

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.fit import GateModel
from calib2rb.analysis.gate_sets.ideal import generator_of, unitary_of
from calib2rb.analysis.gate_sets.invariants import (
    aligner,
    axis_of,
    error_rotations,
    incoherent_errors,
)
from calib2rb.core.result import Z95, Estimate
from calib2rb.stats.likelihood_fit import LikelihoodFit
from calib2rb.stats.propagation import propagated

ANGLE = "angle_error_rad"
INCOHERENT = "incoherent_error"
# An uncertainty this large is mostly the prior's, and too large to be propagated linearly.
WIDEST_ERROR = 0.08
_SQUARED = "squared angle"
_REFERENCE_AXES = 2  # the angles to two axes fix a third

# Places among the Pauli strings, without the identity.
_ONE_QUBIT = [np.arange(3)]
_SITES = [np.array([3, 7, 11]), np.array([0, 1, 2])]
_COUPLINGS = np.setdiff1d(np.arange(15), _SITES)
_ZI, _IZ, _ZZ = 11, 2, 14
_IDLE_ROTATIONS = {3: {"x": 0, "y": 1, "z": 2}, 15: {"zi": _ZI, "iz": _IZ, "zz": _ZZ}}

Figures = dict[str, Estimate | None]
GateErrors = dict[str, Figures]  # by label


def gate_errors(data: Dataset, model: GateModel, fit: LikelihoodFit) -> GateErrors:
    ideals, rotations_rad = data.ideal_gates().gates[:, 1:, 1:], data.rotations_rad
    together, alone = aligner(ideals), [aligner(ideal[None]) for ideal in ideals]
    readers = [_reader(rotation) for rotation in rotations_rad]
    pairs = list(_axis_pairs(rotations_rad))

    def figures(point: np.ndarray) -> dict[tuple[int, str], float]:
        gates = together(model.gate_sets(point)[0].gates[:, 1:, 1:])
        own = np.concatenate([aligned(g[None]) for aligned, g in zip(alone, gates, strict=True)])
        found: dict[tuple[int, str], float] = {}
        for k, (rotation, lost) in enumerate(
            zip(error_rotations(own, ideals), incoherent_errors(gates), strict=True)
        ):
            found |= {
                (k, name): x for name, x in (readers[k](rotation) | {INCOHERENT: lost}).items()
            }
        for a, b, site in pairs:
            meant = [rotations_rad[k, site] for k in (a, b)]
            blocks = [gates[k][np.ix_(site, site)] for k in (a, b)]
            name = axis_key(data.labels[a])
            found[b, name] = _angle_between(*map(axis_of, blocks, meant)) - _angle_between(*meant)
        return found

    spread = propagated(
        lambda point: np.array([*figures(point).values()]),
        fit.point,
        fit.axes,
        fit.blind,
        exact=True,
    )
    errors: GateErrors = {label: {ANGLE: None} for label in data.labels}
    for place, (k, name) in enumerate(figures(fit.point)):
        estimate = root_of(spread.square(place)) if name == _SQUARED else spread.linear(place)
        known = estimate if estimate.err < WIDEST_ERROR else None
        errors[data.labels[k]][ANGLE if name == _SQUARED else name] = known
    return errors


def axis_key(other: str) -> str:
    """The name of the angle between a gate's axis and another's, less the ideal angle."""
    return f"axis_to_{other}_error_rad"


def root_of(square: Estimate) -> Estimate:
    """A size from its square. Near zero the uncertainty is what its interval implies."""
    ends = square.value, square.low, max(square.high, square.err)
    value, low, high = np.sqrt(np.maximum(ends, 0)).tolist()
    return Estimate(value, square.err / (2 * value) if value and low else high / Z95, low, high)


def is_cz(rotation_rad: np.ndarray) -> bool:
    return len(rotation_rad) == 15 and bool(
        abs(np.diag(unitary_of(rotation_rad)) @ [1, 1, 1, -1]) > 3.999999
    )


def rotated_sites(rotation_rad: np.ndarray) -> list[np.ndarray] | None:
    """The places of each qubit that a gate rotates, or None if it couples two."""
    if len(rotation_rad) == 15 and rotation_rad[_COUPLINGS].any():
        return None
    return [
        site
        for site in (_SITES if len(rotation_rad) == 15 else _ONE_QUBIT)
        if rotation_rad[site].any()
    ]


def _reader(ideal: np.ndarray) -> Callable[[np.ndarray], dict[str, float]]:
    """What can be said of the error of such a gate, given its angles."""

    def along(part: np.ndarray) -> np.ndarray:
        """Picks the share by which the gate does too much of a part of its rotation."""
        weights = np.zeros(len(ideal))
        weights[part] = ideal[part] / (ideal[part] @ ideal[part])
        return weights

    sites, unit = rotated_sites(ideal), np.eye(len(ideal))
    if sites is None:
        # The whole angle is the spread of the phases: π for a CZ, and π/2 for a Mølmer–Sørensen.
        rows = {ANGLE: along(_COUPLINGS) * np.ptp(np.linalg.eigvalsh(generator_of(ideal)))}
        if is_cz(ideal):
            rows["cz_z1_rad"], rows["cz_z2_rad"] = unit[_ZI] + unit[_ZZ], unit[_IZ] + unit[_ZZ]
            rows["cz_phase_rad"] = -2 * unit[_ZZ]
    elif sites:
        names = [ANGLE] if len(sites) == 1 else ["angle_error_1_rad", "angle_error_2_rad"]
        rows = {
            name: along(site) * np.linalg.norm(ideal[site])
            for name, site in zip(names, sites, strict=True)
        }
    else:
        rows = {f"rotation_{axis}_rad": unit[k] for axis, k in _IDLE_ROTATIONS[len(ideal)].items()}

    def read(rotation: np.ndarray) -> dict[str, float]:
        found = {name: float(row @ rotation) for name, row in rows.items()}
        return found if ideal.any() else {_SQUARED: float(rotation @ rotation), **found}

    return read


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
