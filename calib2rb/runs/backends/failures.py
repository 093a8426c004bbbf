"""Telling a back end's refusal, which would recur, from a mishap that is worth another try."""

import json
import re
import time
import warnings
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import TypeVar

from calib2rb.runs.storage.folder import Run
from device_models._io.errors import InputError, SamplerError

Returned = TypeVar("Returned")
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


def is_refusal(error: BaseException) -> bool:
    if isinstance(error, OSError | json.JSONDecodeError):  # the network, or a garbled reply
        return False
    invalid = isinstance(error, ValueError | TypeError | NotImplementedError)
    is_bad_request = getattr(error, "code", None) == HTTPStatus.BAD_REQUEST
    return invalid or is_bad_request or bool(_REFUSING.search(str(error)))


def with_retries(
    attempt: Callable[[], Returned],
    *,
    retries: int,
    wait_s: float,
    what: str,
    recurs: Callable[[Exception], bool] = is_refusal,
) -> Returned:
    """What `attempt` returns. `what` names its circuits, for the message if it fails for good."""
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
            time.sleep(min(wait_s * 2**number, _LONGEST_WAIT_S))
    raise SamplerError(
        f"the sampler failed {retries + 1} time(s) in a row on {what}: {failure!r}. {RESUME}"
    ) from failure


def refusal(what: str, error: BaseException) -> RefusedError:
    return RefusedError(
        f"the sampler refused {what}: {error!r}. That would recur, so it was not retried. The "
        "counts so far are stored. If a circuit is too long or a job too large, set max_length or "
        "job_circuits in the experiment's [limits] and plan a new run"
    )


def named(run: Run, circuits: Sequence[int]) -> str:
    """The first of some circuits by its ID and its length, and how many come with it."""
    block = run.plan.blocks[int(run.plan.circuit_starts.searchsorted(circuits[0], "right")) - 1]
    others = f" and {len(circuits) - 1:,} more" if len(circuits) > 1 else ""
    return f"circuit {run.plan_id}-{circuits[0]} ({block.source.label}){others}"
