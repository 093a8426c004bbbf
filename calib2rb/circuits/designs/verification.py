"""Whether a set of unitaries is a t-design, and its matrices the products of its layers."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs import representations as irreps
from calib2rb.circuits.designs.base import Design, ListedDesign, require_integer
from calib2rb.circuits.designs.representations import haar_frame_potential, irrep_dim
from device_models._io.errors import InputError

_TOLERANCE = 1e-10
_REJECTION_SIGMAS = 6  # more than a Gaussian would need, because the traces have a heavy tail
_CHECKED_SAMPLES = 500  # beside an exact method; their traces take about 10 ms
_REBUILT_SAMPLES = 64  # a fault in one element of ten then escapes once in a thousand seeds
_ROUNDING = 1e-9  # the rounding of 10⁵ layers stays far below it

# Each limit keeps its method within about a minute.
_MAX_IRREP_DIM = 5000
_MAX_IRREP_ORDER = 100
_MAX_IRREP_WORK = 5 * 10**10
_MAX_TRACE_ORDER = 10
_MAX_TRACE_WORK = 10**11
_MAX_SAMPLED_CHOICES = 10**8


@dataclass(frozen=True)
class Verification:
    """The frame potential E|tr U†V|^(2t) is never below Haar's, and equals it only for a design.

    For a strong design both potentials are sums of E[z^r z̄^s], z = tr U†V, over all r, s ≤ t.
    """

    order: int
    strong: bool
    method: Literal["irreps", "pairs", "sampling"]  # the first two are exact
    frame_potential: float
    haar_frame_potential: int
    is_design: bool | None  # None when sampling finds no fault: it cannot prove a design
    moment_error: float | None = None  # operator-norm distance from Haar's moment operator
    failing_irreps: tuple[irreps.HighestWeight, ...] | None = None
    frame_potential_err: float | None = None  # 1σ, when sampled
    samples: int | None = None
    samples_differ: bool = False  # from the set that was checked exactly; it is then no design

    @property
    def exact(self) -> bool:
        return self.method != "sampling"


def verify(
    design: Design | ArrayLike,
    order: int,
    *,
    strong: bool = False,
    samples: int = 3000,
    seed: int = 0,
) -> Verification:
    """Check a design, or an array of unitaries, by the sharpest method that its size allows.

    "irreps" multiplies the layers' moment operators in each irrep. "pairs" sums over all pairs of
    listed matrices. "sampling" does so over a random sample. What is left is refused.
    A design that passes an exact method still fails if its samples differ from what was checked.
    Your own subclass of `Design` is only sampled, which misses small faults.

    Args:
        design: A `Design`, or an array of shape (n, d, d).
        order: The t to check.
        strong: Whether moments with unequal powers of U and its conjugate must agree too.
        samples: How many elements "sampling" draws.
        seed: Of the samples.

    Returns:
        `is_design`, the frame potential beside Haar's, and the method that was used.
    """
    require_integer("the order", order, least=1)
    require_integer("the number of samples", samples, least=100)
    if not isinstance(design, Design):
        design = ListedDesign(design)
    if design.dim == 1 and not strong:
        raise InputError("every set of phases is a design; only a strong design means something")
    choices = samples * design.width
    if layers := _affordable_layers(design, order, strong):
        exact = _by_irreps(layers, design.dim, order, strong)
    elif isinstance(design, ListedDesign) and _traces_affordable(design.size, design.dim, order):
        exact = _by_pairs(design.elements, order, strong)
    elif _traces_affordable(samples, design.dim, order) and choices <= _MAX_SAMPLED_CHOICES:
        return _by_sampling(design.sample(samples, seed=seed), order, strong)
    else:
        raise InputError(
            f"order {order} in dimension {design.dim} is too large to verify: the moment operator "
            f"has size {design.dim}^{2 * order}, and an estimate from {samples:,} samples would "
            f"take {choices:,} random choices and {samples**2 * design.dim**2:,} products (the "
            f"limits are {_MAX_SAMPLED_CHOICES:,}, {_MAX_TRACE_WORK:,} and order "
            f"{_MAX_TRACE_ORDER})"
        )
    # The exact methods read a design's layers, whereas experiments play its samples. Their
    # statistics also show rows that are drawn unevenly, and serve a design of any class.
    differ = bool(exact.is_design) and _departs_from_layers(design, seed)
    if exact.is_design and not differ and _traces_affordable(_CHECKED_SAMPLES, design.dim, order):
        sample = design.sample(_CHECKED_SAMPLES, seed=seed)
        differ = _by_sampling(sample, order, strong).is_design is False
    return replace(exact, is_design=False, samples_differ=True) if differ else exact


def _departs_from_layers(design: Design, seed: int) -> bool:
    """Rebuilds some sampled elements, where it is known how a row chooses in the layers."""
    layers, columns = design.layers(keep_phase=True), design._layer_columns()
    if layers is None or columns is None:
        return False
    if len(layers) != len(columns):
        return True
    rows = design.rows(_REBUILT_SAMPLES, seed=seed)
    products = np.tile(np.eye(design.dim, dtype=complex), (len(rows), 1, 1))
    for layer, column in zip(layers, columns, strict=True):
        # A layer without a choice may name any column.
        chosen = layer.unitaries.take(rows[:, column], axis=0, mode="clip")
        levels = slice(layer.start, layer.start + chosen.shape[-1])
        products[:, levels] = chosen @ products[:, levels]
    return not np.allclose(products, design.sample(len(rows), seed=seed), rtol=0, atol=_ROUNDING)


def _affordable_layers(design: Design, order: int, strong: bool) -> list[irreps.Factored] | None:
    dim = design.dim
    if order > _MAX_IRREP_ORDER or dim**2 > _MAX_IRREP_DIM:
        return None
    if irrep_dim((order, *[0] * (dim - 2), -order)[:dim]) > _MAX_IRREP_DIM:
        return None
    if (layers := design.layers(keep_phase=strong)) is None:
        return None
    distinct = {layer: irreps.factorise(layer) for layer in set(layers)}
    factored = [distinct[layer] for layer in layers]
    rotations = sum(len(layer.phases_rad) * len(layer.rotations) for layer in factored)
    # Measured costs: a first layer of phases leaves few directions to carry through the rest.
    crowding = 100 if factored[0].rotations or dim == 2 else 1
    work = sum(
        crowding * rotations * irrep_dim(label) ** 2 + 200_000 * len(layers)
        for label in irreps.multiplicities(dim, order, strong=strong)
    )
    return factored if work <= _MAX_IRREP_WORK else None


def _traces_affordable(count: int, dim: int, order: int) -> bool:
    # Raising a trace to its power costs as much as about 50 products.
    return order <= _MAX_TRACE_ORDER and count**2 * (dim**2 + 50) <= _MAX_TRACE_WORK


def _by_irreps(layers: list[irreps.Factored], dim: int, order: int, strong: bool) -> Verification:
    """Haar's moment operator is 1 on the trivial irrep and 0 on every other."""
    potential, deviations = 0.0, {}
    for label, count in irreps.multiplicities(dim, order, strong=strong).items():
        largest, frobenius = irreps.Irrep(label).moment_norms(layers)
        potential += count * frobenius**2
        if any(label):
            deviations[label] = largest
    failing = tuple(sorted(label for label, size in deviations.items() if not size <= _TOLERANCE))
    haar = haar_frame_potential(dim, order, strong=strong)
    worst = max(deviations.values())
    return Verification(order, strong, "irreps", potential, haar, not failing, worst, failing)


def _by_pairs(unitaries: np.ndarray, order: int, strong: bool) -> Verification:
    count, dim, _ = unitaries.shape
    with_itself = float(_kernel(np.array(dim + 0j), order, strong))
    potential = (float(_pair_sums(unitaries, order, strong).mean()) + with_itself) / count
    haar = haar_frame_potential(dim, order, strong=strong)
    is_design = abs(potential - haar) <= max(_TOLERANCE, 1e-13 * haar)  # the sum's own rounding
    return Verification(order, strong, "pairs", potential, haar, is_design)


def _by_sampling(unitaries: np.ndarray, order: int, strong: bool) -> Verification:
    count, dim, _ = unitaries.shape
    means = _pair_sums(unitaries, order, strong) / (count - 1)
    # The jackknife counts each pair's own variance twice, and misses a tail that was not drawn.
    # Haar's exact variance corrects the first and bounds the second.
    variance = haar_frame_potential(dim, 2 * order) - haar_frame_potential(dim, order) ** 2
    floor = 2 * variance / (count * (count - 1))
    err = math.sqrt(max(4 * means.var(ddof=1) / count - floor, floor))
    potential, haar = float(means.mean()), haar_frame_potential(dim, order, strong=strong)
    verdict = False if potential - haar > _REJECTION_SIGMAS * err else None
    found = Verification(order, strong, "sampling", potential, haar, verdict)
    return replace(found, frame_potential_err=err, samples=count)


def _pair_sums(unitaries: np.ndarray, order: int, strong: bool) -> np.ndarray:
    """For each matrix, the kernel summed over all the others."""
    flat = unitaries.reshape(len(unitaries), -1)
    sums, step = np.zeros(len(flat)), 32
    for first in range(0, len(flat), step):
        values = _kernel(flat[first : first + step].conj() @ flat[first:].T, order, strong)
        values[:, :step] = np.triu(values[:, :step], 1)
        sums[first : first + step] += values.sum(axis=1)
        sums[first:] += values.sum(axis=0)
    return sums


def _kernel(traces: np.ndarray, order: int, strong: bool) -> np.ndarray:
    if strong:
        return np.abs(np.polyval(np.ones(order + 1), traces)) ** 2
    return (traces.real**2 + traces.imag**2) ** order
