"""What to plan with: a channel with given figures, and the lengths that span a channel's decays."""

import numpy as np

from device_models.channels.channel import Channel
from device_models.channels.noise import amplitude_damping, rotation
from device_models.channels.pauli import qubit_count

LENGTH_COUNT = 14
LONGEST = {2: 10_000, 4: 2_000}  # by dimension; about what control electronics can hold


def channel_like(F: float, u: float, nonunital: float = 0.0, dim: int = 2) -> Channel:
    """Damping and a Z rotation of the first qubit, and depolarisation, with these figures.

    Measured figures may lie a little outside what a channel can have; they are moved inside.

    Args:
        F: The average gate fidelity.
        u: The unitarity.
        nonunital: |α|², the squared length of the shift of the Bloch vector.
        dim: 2 for a qubit, 4 for a pair.

    Returns:
        A channel that stands in for the measured one.
    """
    f = float(np.clip((dim * F - 1) / (dim - 1), -1 / (dim**2 - 1), 1))
    u = float(np.clip(u, f**2, 1))
    others = np.eye(4 ** (qubit_count(dim) - 1))
    # Damping by γ has |α|² = γ², and costs 4γ/3 of unitarity at most.
    gamma = min(np.sqrt(max(nonunital, 0)), 0.75 * (1 - u))
    damping = Channel(np.kron(amplitude_damping(gamma).ptm, others))
    shrink = np.diag([1.0] + [min(np.sqrt(u / damping.u), 1)] * (dim**2 - 1))

    def rotated(angle_rad: float) -> Channel:
        return Channel(np.kron(rotation("Z", angle_rad).ptm, others) @ shrink @ damping.ptm)

    highest, lowest = rotated(0).f, rotated(np.pi).f  # f is linear in the angle's cosine
    share = np.clip((highest - f) / (highest - lowest), 0, 1) if highest > lowest else 0
    return rotated(2 * np.arcsin(np.sqrt(share)))


def choose_lengths(
    channel: Channel, *, squares: bool, max_length: int | None = None
) -> tuple[int, ...]:
    """1 and 2, which fix the amplitudes and the sign of a rate, then a geometric series.

    Standard RB ends after three decay lengths of f. With `squares` the series follows u instead,
    but for no more than twelve decay lengths of f, since coherent noise leaves u at 1.
    """
    if max_length is not None and max_length <= LENGTH_COUNT:
        return tuple(range(1, max(max_length, 1) + 1))
    loss = 1 - abs(channel.f)
    slowest = max(1 - channel.u, loss / 4) if squares else loss
    longest = np.clip(3 / max(slowest, 1e-12), LENGTH_COUNT, LONGEST.get(channel.dim, LONGEST[4]))
    lengths, longest = [1, 2], min(longest, max_length or longest)
    for length in np.geomspace(max(3, longest / 200), longest, LENGTH_COUNT - 2):
        lengths.append(max(round(length), lengths[-1] + 1))
    return tuple(lengths)
