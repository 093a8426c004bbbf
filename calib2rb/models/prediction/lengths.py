"""Sequence lengths that span a channel's decays."""

import numpy as np

from device_models.channels.channel import Channel

LENGTH_COUNT = 14
LONGEST = {2: 10_000, 4: 2_000}  # by dimension; about what control electronics can hold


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
