"""What the user is told when the input or the hardware is at fault."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, with a doubt or an assumption that the user should know of."""


class SamplerError(RuntimeError):
    """The sampler kept failing. What it gave before is stored, and the run can be resumed."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
