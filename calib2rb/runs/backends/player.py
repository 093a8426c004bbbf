"""What playing a plan takes on any vendor's machine: trying again, and storing what came."""

import json
import re
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any

import numpy as np

from calib2rb.circuits.plans.plan import Plan
from calib2rb.runs.backends.backend import Backend, is_simulated, places_of, source_of
from calib2rb.runs.storage.batches import Batch, Outcomes, batch_of
from calib2rb.runs.storage.folder import Run
from device_models._io.errors import InputError, SamplerError

Histogram = tuple[np.ndarray, np.ndarray]  # distinct outcomes (rows, register), and their counts
Played = dict[int, tuple[Histogram, float]]  # by circuit, each with its POSIX time
TICK_S = 1e-5  # between circuits whose order is known and whose times are not; POSIX floats hold it
RESUME = "The counts so far are stored; run the same command again to resume"
_LONGEST_WAIT_S = 300
# Only their words tell Google's and IBM's refusals. IBM's codes are for a job that takes too long,
# gives too large a result, or needs too much memory.
_REFUSING = re.compile(
    r"exceeds the (\w+ )?limit|(program|circuit) (is )?too long|invalid_(program|argument)"
    r"|no requested processors|not supported|unsupported|error code:? (1305|5302|6073)",
    re.IGNORECASE,
)


class RefusedError(SamplerError):
    """The back end will never play these circuits."""


def refusal(what: str, error: BaseException) -> RefusedError:
    return RefusedError(
        f"the sampler refused {what}: {error!r}. That would recur, so it was not retried. The "
        "counts so far are stored. If a circuit is too long or a job too large, set max_length or "
        "job_circuits in the experiment's [limits] and plan a new run"
    )


def is_refusal(error: BaseException) -> bool:
    if isinstance(error, OSError | json.JSONDecodeError):  # the network, or a garbled reply
        return False
    invalid = isinstance(error, ValueError | TypeError | NotImplementedError)
    is_bad_request = getattr(error, "code", None) == HTTPStatus.BAD_REQUEST
    return invalid or is_bad_request or bool(_REFUSING.search(str(error)))


def histogram_of(shots: np.ndarray) -> Histogram:
    return np.unique(shots, axis=0, return_counts=True)


class Player(ABC):
    """Making one raises if the machine lacks a gate or a qubit of the plan."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self.plan, self.backend = plan, backend
        self.limits = plan.experiment.limits.within(backend.limits)
        self.source, self.simulated = source_of(backend), is_simulated(backend)
        self.places = places_of(backend, plan.register)

    def __call__(self, run: Run, lacking: np.ndarray, write: Callable[[Batch], None]) -> None:
        """`lacking` has the shots that each circuit is to get, and `write` lowers them in place."""
        self.run, self.lacking, self.write = run, lacking, write
        self.play()

    @abstractmethod
    def play(self) -> None: ...

    def store(self, played: Played, job: str = "") -> None:
        rows = [
            (np.full(len(counts), circuit), bits, counts, np.full(len(counts), time_s))
            for circuit, ((bits, counts), time_s) in played.items()
        ]
        circuits, bits, counts, times_s = map(np.concatenate, zip(*rows, strict=True))
        outcomes = Outcomes(circuits, bits.astype(np.uint8), counts)
        about = {"source": self.source, "simulated": self.simulated, "places": self.places}
        self.write(batch_of(self.plan, outcomes, times_s, job=job, **about))

    def retrying(
        self, attempt: Callable[[], Any], what: str, recurs: Callable[[Exception], bool]
    ) -> Any:
        """What `attempt` returns. `what` names its circuits, for the message if it never does."""
        retries = self.backend.retries
        for number in range(retries + 1):
            try:
                return attempt()
            except (InputError, SamplerError):
                raise
            except Exception as error:  # a back end may fail in any way at all
                if recurs(error):
                    raise refusal(what, error) from error
                failure = error
            if number < retries:
                warnings.warn(f"the sampler failed ({failure!r}); retry {number + 1}", stacklevel=2)
                time.sleep(min(self.backend.retry_wait_s * 2**number, _LONGEST_WAIT_S))
        raise SamplerError(
            f"the sampler failed {retries + 1} time(s) in a row on {what}: {failure!r}. {RESUME}"
        ) from failure

    def named(self, circuits: Sequence[int]) -> str:
        """The first of some circuits by its ID and its length, and how many come with it."""
        block = self.plan.blocks[self.plan.circuit_starts.searchsorted(circuits[0], "right") - 1]
        others = f" and {len(circuits) - 1:,} more" if len(circuits) > 1 else ""
        return f"circuit {self.run.plan_id}-{circuits[0]} ({block.source.label}){others}"
