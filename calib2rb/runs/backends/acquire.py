"""Getting the counts that a run still lacks, from the simulator or from a back end."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from calib2rb.circuits.plans.plan import Plan
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import doing
from calib2rb.models.simulation.plans import chunks_of, simulate_chunk
from calib2rb.runs.backends.backend import Backend, comes_from, is_simulated, places_of, source_of
from calib2rb.runs.backends.limits import refuse_unplayable
from calib2rb.runs.backends.player import Player
from calib2rb.runs.storage.batches import SIMULATOR, Batch, acquired, batch_writer, refuse_mixing
from calib2rb.runs.storage.folder import Run, writing
from device_models._io.errors import warn
from device_models.devices.ibm import is_qiskit_backend
from device_models.devices.qibolab_platform import is_platform


def acquire(
    run: Run, backend: Backend | None, *, executor: Executor | None = None, progress: bool = False
) -> int:
    """Store the missing counts batch by batch, and return how many circuits lacked some.

    A back end also tops up circuits that have fewer shots than planned.
    """
    with writing(run):
        plan, so_far = run.plan, acquired(run)
        done = so_far.done
        lacking = so_far.lacking if backend else so_far.lacking * ~done
        if not (wanted := int(np.count_nonzero(lacking))):
            return 0
        source = source_of(backend) if backend else SIMULATOR
        simulated = is_simulated(backend) if backend else True
        places = places_of(backend, plan.register) if backend else ()
        refuse_mixing(run, so_far, source=source, simulated=simulated, places=places)
        # The work in one shot of each circuit, as a float, since its sum may pass 2⁶³.
        work = np.repeat([each.length + 1.0 for each in plan.blocks], np.diff(plan.circuit_starts))
        write, total = batch_writer(run), work @ plan.shots_of(np.arange(plan.circuit_count))
        words = "Playing the circuits" if backend else "Simulating"
        with doing(words, total, done=total - work @ lacking, shown=progress) as bar:

            def store(batch: Batch) -> None:
                write(batch)
                came = np.minimum(batch.shots, lacking[batch.circuits])
                lacking[batch.circuits] -= came
                bar.update(work[batch.circuits] @ came)

            if backend:
                player_for(plan, backend)(run, lacking, store)
            else:
                missing = (chunk for chunk in chunks_of(plan) if not done[chunk.circuits].all())
                for circuits, counts in sweep(simulate_chunk, missing, executor):
                    new = ~done[circuits]
                    store(Batch(circuits[new], counts[new], source=source, simulated=True))
    if lacking.any():
        warn(
            f"{source} gave fewer shots than asked: {np.count_nonzero(lacking):,} circuit(s) "
            f"lack {lacking.sum():,} in all. Run the same command again to top them up"
        )
    return wanted


def player_for(plan: Plan, backend: Backend) -> Player:
    """Raises now, before anything is played, if the back end cannot play all of the plan."""
    sampler = backend.sampler
    kind: Any
    # A subclass of Google's sampler may play in a way of its own.
    is_googles = type(sampler).__module__ == "cirq_google.engine.processor_sampler"
    if is_qiskit_backend(sampler):
        from calib2rb.runs.backends.qiskit_queue import QiskitQueue as kind
    elif is_platform(sampler):
        from calib2rb.runs.backends.qibolab_queue import QibolabQueue as kind
    elif is_googles and comes_from(sampler.processor, "engine_processor"):  # and no virtual one
        from calib2rb.runs.backends.google import GoogleQueue as kind
    else:
        from calib2rb.runs.backends.cirq_sampler import CirqPlayer as kind
    player = kind(plan, backend)
    refuse_unplayable(plan, player.limits, plan.experiment.device)
    return player
