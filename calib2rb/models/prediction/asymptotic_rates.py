"""F, u and H of any noisy elements, from the rates at which long sequences of them decay."""

from dataclasses import replace

import numpy as np

from calib2rb.circuits.designs.theory.irreps import IRREPS, h_from_rates
from calib2rb.models.prediction import one_qubit, pairs
from calib2rb.models.prediction.elements import Elements, Settled
from device_models.channels.channel import fidelity, self_adjointness

# A second eigenvalue above this share of the first leaves the first no longer the decay rate.
NO_CLEAR_RATE = 1 / 3


def asymptotic_rates(elements: Elements, *, twirled: bool | None = None) -> Settled:
    """The leading eigenvalues. Where c has a close rival it is that of the twirled errors.

    The twirl passes smoothly through c = 0. `twirled` makes that choice in place of the rival.
    """
    if elements.dim > 2:
        return pairs.asymptotic_rates(elements)
    settled = one_qubit.asymptotic_rates(elements)
    if settled.rival > NO_CLEAR_RATE if twirled is None else twirled:
        c = pairs.asymptotic_rates(elements).rates[2]
        return replace(settled, rates=np.append(settled.rates[:2], c))
    return settled


def asymptotic_decay(elements: Elements) -> float:
    """The rate f alone."""
    if elements.dim > 2:
        return float(pairs.asymptotic_rates(elements).rates[0])
    return one_qubit.asymptotic_decay(elements)


def asymptotic_shift(elements: Elements, form: np.ndarray) -> float:
    """What each element adds to the mean square of the Bloch vector, once that has settled.

    It is |α|² if the noise is the same for all elements.
    """
    shifts, blocks = elements.settled[:, 1:, 0], elements.settled[:, 1:, 1:]
    centre = np.linalg.solve(np.eye(len(form)) - blocks.mean(axis=0), shifts.mean(axis=0))
    gains = np.sum(shifts @ form * (shifts + 2 * blocks @ centre), axis=1)
    return max(gains.mean() / np.diag(form).mean(), 0.0)


def figures_of(f: float, u: float, c: float, nonunital: float, dim: int) -> dict[str, float]:
    """The public quantities that go with the three rates."""
    h = h_from_rates(f, dict(zip(IRREPS, (u, c, c, c), strict=True)), dim)
    return figures_with_h(f, u, h, nonunital, dim)


def figures_with_h(f: float, u: float, h: float, nonunital: float, dim: int) -> dict[str, float]:
    values = {
        "F": fidelity(f, dim),
        "u": u,
        "H": self_adjointness(u, h, nonunital, dim),
        "H_unital": self_adjointness(u, h, 0.0, dim),
        "nonunital": nonunital,
        "decay": f,
    }
    return {name: float(value) for name, value in values.items()}
