"""The likelihood of counts under any model of the gates, and its highest maximum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.powers import differentiated, played, powers_of
from calib2rb.models.simulator.tape import Tape
from calib2rb.stats.likelihood import Likelihood, Parameters, maximise_in_stages
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit

_NUDGE = 1e-6  # of a width, to see how a gate's entries follow a parameter


@dataclass(frozen=True, kw_only=True, eq=False)
class GateModel:
    """Gate sets that depend on parameters. Each shot plays one of them, drawn by `weights`."""

    parameters: Parameters
    gate_sets: Callable[[np.ndarray], Sequence[GateSet]]  # at a point
    weights: Sequence[float] = (1.0,)
    early_widths: np.ndarray  # about how large the parameters can be if the lengths suit them
    # A quicker way to the `vector` of each gate set at many points: (points, gate sets, entries).
    vectors: Callable[[np.ndarray], np.ndarray] | None = None
    # Or their derivatives, where differences will not do: (gate sets, entries, parameters).
    directions: Callable[[np.ndarray], np.ndarray] | None = None


def fit_gates(
    model: GateModel,
    tape: Tape,
    counts: np.ndarray,
    starts: Sequence[np.ndarray] = (),
    leading: np.ndarray | None = None,
) -> LikelihoodFit:
    """The fit to counts of shape (sequences, preparations, bases, outcomes), from a cold start.

    If `leading` marks some parameters, the others stay at their centres until the last stage.
    """
    point = model.parameters.centres.copy()
    kept = np.arange(len(point)) if leading is None else np.flatnonzero(leading)
    rough = model if leading is None else _only(model, kept)
    starts = [start[kept] for start in starts or [point]]
    point[kept] = maximise_in_stages(likelihood_of(rough, tape, counts), starts, rough.early_widths)
    return likelihood_fit(likelihood_of(model, tape, counts), point)


def likelihood_of(model: GateModel, tape: Tape, counts: np.ndarray) -> Likelihood:
    powers = powers_of(tape)

    def mixed(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        each = [played(tape, powers, gates, rows) for gates in model.gate_sets(point)]
        return np.tensordot(model.weights, each, 1)

    def derivatives_at(point: np.ndarray) -> Callable:
        parts = list(
            zip(model.weights, model.gate_sets(point), _directions(model, point), strict=True)
        )

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            total, slopes = 0.0, 0.0
            for weight, gates, directions in parts:
                own, by_parameter = differentiated(tape, powers, gates, directions, rows)
                total += weight * own
                slopes += weight * by_parameter
            return np.asarray(total), np.asarray(slopes)

        return of_sequences

    return Likelihood(
        counts=counts,
        lengths=tape.lengths,
        parameters=model.parameters,
        probabilities=mixed,
        derivatives=derivatives_at,
    )


def _only(model: GateModel, kept: np.ndarray) -> GateModel:
    """The model with all but some parameters held at their centres."""
    whole = model.parameters

    def filled(points: np.ndarray) -> np.ndarray:
        full = np.tile(whole.centres, (*points.shape[:-1], 1))
        full[..., kept] = points
        return full

    arrays = np.broadcast_arrays(whole.centres, whole.widths, whole.lows, whole.highs)
    centres, widths, lows, highs = (array[kept] for array in arrays)
    names = tuple(whole.names[k] for k in kept)
    return GateModel(
        parameters=Parameters(names=names, centres=centres, widths=widths, lows=lows, highs=highs),
        gate_sets=lambda point: model.gate_sets(filled(point)),
        weights=model.weights,
        early_widths=model.early_widths[kept],
        vectors=lambda points: _vectors(model, filled(points)),
    )


def _directions(model: GateModel, point: np.ndarray) -> np.ndarray:
    """The derivatives (gate sets, entries, parameters) of the gates' entries."""
    if model.directions:
        return model.directions(point)
    steps = _NUDGE * model.parameters.widths
    steps = np.where(point + steps > model.parameters.highs, -steps, steps)
    vectors = _vectors(model, np.vstack([point, point + np.diag(steps)]))
    return np.moveaxis(vectors[1:] - vectors[0], 0, -1) / steps


def _vectors(model: GateModel, points: np.ndarray) -> np.ndarray:
    if model.vectors:
        return model.vectors(points)
    return np.array([[gates.vector for gates in model.gate_sets(point)] for point in points])
