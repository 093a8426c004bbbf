"""Independent tasks on any `concurrent.futures` executor, with results in the tasks' order."""

import multiprocessing
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from device_models._io.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_IN_FLIGHT = 64  # keeps workers busy without holding every task in memory


def sweep(
    function: Callable[[Item], Outcome], items: Iterable[Item], executor: Executor | None = None
) -> Iterator[Outcome]:
    """`map`, in parallel where there is an executor.

    Args:
        function: It must take its randomness from its item.
        items: Its arguments.
        executor: See `executor_for`.

    Yields:
        The results, in the order of the items.
    """
    if executor is None:
        yield from map(function, items)
        return
    pending: deque[Future] = deque()
    try:
        for item in items:
            pending.append(executor.submit(_with_warnings, function, item))
            if len(pending) >= _IN_FLIGHT:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    except BrokenExecutor as error:
        raise ChildProcessError("a worker process died, perhaps for lack of memory") from error
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def executor_for(jobs: int = 1, scheduler: str | None = None) -> Iterator[Executor | None]:
    """Workers for the length of a `with` block.

    Args:
        jobs: How many local processes.
        scheduler: The address of a Dask scheduler, whose workers are used instead.

    Yields:
        An executor, or None for one job.
    """
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            yield client.get_executor(pure=False)
    elif jobs > 1:
        # Forking a process that has BLAS threads can deadlock.
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(jobs, context, initializer=_one_blas_thread) as executor:
            yield executor
    else:
        yield None


def _one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)

    threadpool_limits(1)


def _dask_client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask scheduler needs the extra: pip install 'calib2rb[dask]'") from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None


def _with_warnings(function: Callable[[Item], Outcome], item: Item) -> tuple[Outcome, list]:
    """A warning in another process would never reach the user, so it travels with the result."""
    if multiprocessing.parent_process() is None:  # threads share their warnings, and their filters
        return function(item), []
    with warnings.catch_warnings(record=True) as caught:
        return function(item), [warning.message for warning in caught]


def _result(future: Future) -> Any:
    outcome, caught = future.result()
    for message in caught:
        warnings.warn(message, stacklevel=3)
    return outcome
