"""What the user is told when the input or the hardware is at fault."""

import difflib
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_grouping = ContextVar("grouping", default=False)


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


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers the nearest choice, or nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=0.6)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def some_of(names: Iterable[str], most: int = 8) -> str:
    listed = list(names)
    more = len(listed) - most
    return ", ".join(listed[:most]) + f" and {more} more" * (more > 0)


@contextmanager
def grouped_warnings() -> Iterator[None]:
    """Hold back each `QubitWarning` until the outermost such block ends. Also a decorator."""
    if _grouping.get():
        yield
        return
    shared: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    show, token = warnings.showwarning, _grouping.set(True)

    def hold(message: Warning | str, *place: Any, **more: Any) -> None:
        if isinstance(message, QubitWarning):
            shared[message.device, message.cause][message.qubit] = None
        else:
            show(message, *place, **more)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", QubitWarning)
            warnings.showwarning = hold
            yield
    finally:
        _grouping.reset(token)
    for (device, cause), names in shared.items():
        who = some_of(map(repr, names))
        warnings.warn(f"{device}: qubit {who}: {cause}", InputWarning, stacklevel=3)
