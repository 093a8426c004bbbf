"""One likelihood from several that share their parameters."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from calib2rb.fitting.likelihood import Likelihood


def joined(parts: Sequence[Likelihood]) -> Likelihood:
    """The parts' sequences in turn. Those with fewer circuits are filled up with unplayed ones."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part.counts) for part in parts)])
    circuits = [math.prod(part.counts.shape[1:-1]) for part in parts]
    shape = max(circuits), parts[0].counts.shape[-1]

    def split(rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        for k in range(len(parts)):
            if len(places := np.flatnonzero((starts[k] <= rows) & (rows < starts[k + 1]))):
                yield k, places

    def filled(rows: np.ndarray, of_part: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        out = np.zeros((len(rows), *shape))
        for k, places in split(rows):
            own = of_part(k, rows[places] - starts[k])
            out[places, : circuits[k]] = own.reshape(len(places), circuits[k], -1)
        return out

    def derivatives_at(point: np.ndarray) -> Callable:
        at_point = [part.derivatives(point) for part in parts]

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = np.zeros((len(rows), *shape, len(point)))
            probabilities = np.zeros(slopes.shape[:-1])
            for k, places in split(rows):
                own, own_slopes = at_point[k](rows[places] - starts[k])
                size = len(places), circuits[k], shape[1]
                probabilities[places, : circuits[k]] = own.reshape(size)
                slopes[places, : circuits[k]] = own_slopes.reshape(*size, -1)
            return probabilities, slopes

        return of_sequences

    return Likelihood(
        counts=filled(np.arange(starts[-1]), lambda k, rows: parts[k].counts[rows]),
        lengths=np.concatenate([part.lengths for part in parts]),
        parameters=parts[0].parameters,
        probabilities=lambda point, rows: filled(
            rows, lambda k, own: parts[k].probabilities(point, own)
        ),
        derivatives=derivatives_at,
    )
