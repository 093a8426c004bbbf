"""Getting the counts that a run still lacks, from the simulator or from a back end."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from calib2rb.circuits.plans.plan import Plan
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import doing
from calib2rb.models.simulation.plans import chunks_of, simulate_chunk
from calib2rb.runs.backends.backend import Backend, is_simulated, places_of, source_of
from calib2rb.runs.backends.limits import refuse_unplayable
from calib2rb.runs.backends.results import PlayedShots, Player
from calib2rb.runs.backends.vendors import is_googles_engine
from calib2rb.runs.storage.batches import (
    SIMULATOR,
    Batch,
    acquired,
    batch_of,
    batch_writer,
    refuse_mixing,
)
from calib2rb.runs.storage.folder import Run, writing
from device_models._io.errors import InputWarning
from device_models.devices.qibolab_platform import is_platform
from device_models.devices.qiskit_target import is_qiskit_backend


def acquire(
    run: Run, backend: Backend | None, *, executor: Executor | None = None, progress: bool = False
) -> int:
    """Store the missing counts batch by batch, and return how many circuits lacked some.

    A back end also tops up circuits that have fewer shots than planned.
    """
    with writing(run):
        plan, so_far = run.plan, acquired(run)
        lacking = so_far.lacking if backend else so_far.lacking * ~so_far.done
        if not (wanted := int(np.count_nonzero(lacking))):
            return 0
        source = source_of(backend) if backend else SIMULATOR
        simulated = is_simulated(backend) if backend else True
        places = places_of(backend, plan.register) if backend else ()
        refuse_mixing(run, so_far, source=source, simulated=simulated, places=places)
        write, elements = batch_writer(run), _elements(plan)
        total = elements @ plan.shots_of(np.arange(plan.circuit_count))
        words = "Playing the circuits" if backend else "Simulating"
        with doing(words, total, done=total - elements @ lacking, shown=progress) as bar:

            def store(batch: Batch) -> None:
                write(replace(batch, places=places))
                came = np.minimum(batch.counts[:, 0].sum(axis=-1), lacking[batch.circuits])
                lacking[batch.circuits] -= came
                bar.update(elements[batch.circuits] @ came)

            if backend is None:
                for batch in _simulated(plan, so_far.done, executor):
                    store(batch)
            else:
                player = player_for(plan, backend)
                player(run, lacking, lambda got: store(_batch(plan, got, source, simulated)))
        if lacking.any():
            warnings.warn(
                f"{source} gave fewer shots than asked: {np.count_nonzero(lacking):,} circuit(s) "
                f"lack {lacking.sum():,} in all. Run the same command again to top them up",
                InputWarning,
                stacklevel=2,
            )
        return wanted


def player_for(plan: Plan, backend: Backend) -> Player:
    """Raises now, before anything is played, if the back end cannot play all of the plan."""
    limits = plan.experiment.limits.within(backend.limits)
    player: Player
    if is_qiskit_backend(backend.sampler):
        from calib2rb.runs.backends.qiskit_queue import QiskitQueue

        player = QiskitQueue(plan, backend, limits)
    elif is_platform(backend.sampler):
        from calib2rb.runs.backends.qibolab_queue import QibolabQueue

        player = QibolabQueue(plan, backend, limits)
    elif is_googles_engine(backend.sampler):
        from calib2rb.runs.backends.google_queue import GoogleQueue

        player = GoogleQueue(plan, backend, limits)
    else:
        from calib2rb.runs.backends.cirq_sampler import CirqPlayer

        player = CirqPlayer(plan, backend, limits)
    refuse_unplayable(plan, limits, plan.experiment.device)
    return player


def _elements(plan: Plan) -> np.ndarray:
    """The work in one shot of each circuit, as a float, since its sum may pass 2⁶³."""
    return np.repeat([block.length + 1.0 for block in plan.blocks], np.diff(plan.circuit_starts))


def _simulated(plan: Plan, done: np.ndarray, executor: Executor | None) -> Iterator[Batch]:
    missing = (chunk for chunk in chunks_of(plan) if not done[chunk.circuits].all())
    for circuits, counts in sweep(simulate_chunk, missing, executor):
        new = ~done[circuits]
        yield Batch(source=SIMULATOR, simulated=True, circuits=circuits[new], counts=counts[new])


def _batch(plan: Plan, played: PlayedShots, source: str, simulated: bool) -> Batch:
    batch = batch_of(plan, played.outcomes, source=source, simulated=simulated)
    played_s = np.array([played.times_s[circuit] for circuit in batch.circuits.tolist()])
    time = datetime.fromtimestamp(played_s.min(), UTC)
    return replace(batch, played_s=played_s, time=time, job=played.job)
