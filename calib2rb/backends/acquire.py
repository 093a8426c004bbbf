"""Getting the counts that a run still lacks, from the simulator or from any `cirq.Sampler`."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from tqdm.auto import tqdm

from calib2rb.circuits.native import Programs
from calib2rb.circuits.programs import in_planned_order
from calib2rb.core.parallel import sweep
from calib2rb.sequences.plan import Plan
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.storage.batches import (
    SIMULATOR,
    Batch,
    Outcomes,
    acquired,
    batch_of,
    batch_writer,
    refuse_mixing,
)
from calib2rb.storage.folder import Run, writing
from device_models._io.errors import InputError, SamplerError

if TYPE_CHECKING:
    import cirq


@dataclass(frozen=True)
class Backend:
    """A sampler, and how to use it."""

    sampler: "cirq.Sampler"
    # From the experiment's names to the sampler's qubits; default: `cirq.NamedQubit(name)`.
    qubit_map: "Mapping[str, cirq.Qid] | None" = field(default=None, kw_only=True)
    x90: "cirq.Gate | None" = field(default=None, kw_only=True)  # default: `cirq.X**0.5`
    simulated: bool | None = field(default=None, kw_only=True)  # default: told from its type
    batch_size: int = field(default=100, kw_only=True)  # circuits per call, and per file
    retries: int = field(default=3, kw_only=True)  # of each batch
    retry_wait_s: float = field(default=1.0, kw_only=True)  # doubles with each retry

    def __post_init__(self) -> None:
        if not callable(getattr(self.sampler, "run_batch", None)):
            raise InputError(f"a sampler must be a cirq.Sampler, not {type(self.sampler).__name__}")
        if self.batch_size < 1 or self.retries < 0 or self.retry_wait_s < 0:
            raise InputError("batch_size must be at least 1, and retries and their wait at least 0")

    def renderer(self, register: Sequence[str]) -> "Callable[[Programs], Iterator[cirq.Circuit]]":
        from calib2rb.circuits.to_cirq import X90, cirq_renderer

        return cirq_renderer(register, self.qubit_map, self.x90 or X90)


def acquire(
    run: Run, backend: Backend | None, *, executor: Executor | None = None, progress: bool = False
) -> int:
    """Store the missing circuits' counts batch by batch, and return how many there were."""
    with writing(run):
        so_far = acquired(run)
        done = so_far.done
        if done.all():
            return 0
        if backend is None:
            refuse_mixing(run, so_far, source=SIMULATOR, simulated=True)
            batches = _simulated(run.plan, done, executor)
        else:
            source, simulated = type(backend.sampler).__name__, _is_simulated(backend)
            refuse_mixing(run, so_far, source=source, simulated=simulated)
            batches = (
                batch_of(run.plan, outcomes, source=source, simulated=simulated)
                for outcomes in _sampled(run.plan, done, backend)
            )
        write = batch_writer(run)
        with tqdm(
            total=len(done),
            initial=int(done.sum()),
            unit="circuit",
            leave=False,
            disable=not progress,
        ) as bar:
            for batch in batches:
                write(batch)
                bar.update(len(batch.circuits))
        return int(np.count_nonzero(~done))


def _simulated(plan: Plan, done: np.ndarray, executor: Executor | None) -> Iterator[Batch]:
    missing = (chunk for chunk in chunks_of(plan) if not done[chunk.circuits].all())
    for circuits, counts in sweep(simulate_chunk, missing, executor):
        new = ~done[circuits]
        yield Batch(source=SIMULATOR, simulated=True, circuits=circuits[new], counts=counts[new])


def _sampled(plan: Plan, done: np.ndarray, backend: Backend) -> Iterator[Outcomes]:
    pending = in_planned_order(plan, backend.renderer(plan.register), done)
    while batch := list(islice(pending, backend.batch_size)):
        numbers, circuits = np.array([n for n, _ in batch]), [circuit for _, circuit in batch]
        shots = _with_retries(backend, circuits, plan.shots_of(numbers).tolist())
        bits, counts = zip(*(np.unique(s, axis=0, return_counts=True) for s in shots), strict=True)
        rows = numbers.repeat([len(c) for c in counts])
        yield Outcomes(rows, np.concatenate(bits).astype(np.uint8), np.concatenate(counts))


def _with_retries(
    backend: Backend, circuits: "Sequence[cirq.Circuit]", shots: list[int]
) -> list[np.ndarray]:
    for attempt in range(backend.retries + 1):
        try:
            return _measure(backend.sampler, circuits, shots)
        except InputError:
            raise
        except Exception as error:  # a sampler may fail in any way at all
            failure = error
        if attempt < backend.retries:
            warnings.warn(f"the sampler failed ({failure!r}); retry {attempt + 1}", stacklevel=2)
            time.sleep(min(backend.retry_wait_s * 2**attempt, 300))
    raise SamplerError(
        f"the sampler failed {backend.retries + 1} time(s) in a row: {failure!r}. The counts so "
        "far are stored; run the same command again to resume"
    ) from failure


def _measure(
    sampler: "cirq.Sampler", circuits: "Sequence[cirq.Circuit]", shots: list[int]
) -> list[np.ndarray]:
    from calib2rb.circuits.to_cirq import MEASUREMENT_KEY

    results = sampler.run_batch(circuits, repetitions=shots[0] if len(set(shots)) == 1 else shots)
    measured = [result[0].measurements[MEASUREMENT_KEY] for result in results]
    width = len(circuits[0][-1].qubits)
    sound = (len(m) and m.shape[1] == width and np.isin(m, (0, 1)).all() for m in measured)
    if len(measured) != len(circuits) or not all(sound):
        raise ValueError(f"it did not give shots of {width} bit(s) for each of the circuits")
    return measured


def _is_simulated(backend: Backend) -> bool:
    import cirq

    from calib2rb.simulation.sampler import SimulatedDevice

    if backend.simulated is not None:
        return backend.simulated
    # Google's samplers wrap a processor, whose class says whether it is a virtual one.
    wrapped = type(getattr(backend.sampler, "processor", None)).__name__
    known = SimulatedDevice | cirq.SimulatesSamples | cirq.ZerosSampler
    return isinstance(backend.sampler, known) or wrapped.startswith("Simulated")
