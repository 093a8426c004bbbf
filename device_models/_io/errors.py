"""What the user is told when the input or the hardware is at fault."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, with a doubt or an assumption that the user should know of."""


class QubitWarning(InputWarning):
    """A doubt about one qubit of a device. Those that share a `cause` can be told together."""

    def __init__(self, device: str, qubit: str, cause: str) -> None:
        super().__init__(device, qubit, cause)  # so that it can be pickled
        self.device, self.qubit, self.cause = device, qubit, cause

    def __str__(self) -> str:
        return f"{self.device}: qubit {self.qubit!r}: {self.cause}"


class SamplerError(RuntimeError):
    """The sampler kept failing. What it gave before is stored, and the run can be resumed."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def reading(source: object, kind: str) -> Iterator[None]:
    """Around a library's parser, which has no error of its own for a damaged file."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        raise InputError(f"{source}: not a readable {kind}: {cause}") from None


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
