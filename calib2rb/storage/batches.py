"""Counts on disk: one file for each batch, written whole or not at all, and never changed."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calib2rb.sequences.plan import Plan
from calib2rb.storage.folder import Run, npz_bytes, reading
from device_models._io.errors import InputError
from device_models._io.write import write_atomically

SIMULATOR = "calib2rb's simulated device"


class Outcomes(NamedTuple):
    """Counts as a sampler or a lab gives them: a row for each circuit and outcome."""

    circuits: np.ndarray
    bits: np.ndarray  # (rows, register)
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    source: str
    simulated: bool
    circuits: np.ndarray
    counts: np.ndarray  # (circuits, groups, outcomes): each group's own histogram
    outcomes: Outcomes | None = None  # the simulator draws the groups' histograms directly


@dataclass(frozen=True, eq=False)
class Acquired:
    """The sum of a run's batches."""

    counts: np.ndarray  # (all the plan's circuits, groups, outcomes)
    sources: tuple[str, ...]
    simulated: bool

    @property
    def done(self) -> np.ndarray:
        return self.counts[:, 0].sum(axis=-1) > 0


def batch_of(plan: Plan, outcomes: Outcomes, *, source: str, simulated: bool) -> Batch:
    """Sort joint outcomes into each group's histogram."""
    circuits, place = np.unique(outcomes.circuits, return_inverse=True)
    counts = np.zeros((len(circuits), *plan.counts_shape), dtype=np.int64)
    wire = {name: index for index, name in enumerate(plan.register)}
    for block, rows in plan.blocks_of(outcomes.circuits):
        bits = outcomes.bits[rows]
        for slot, group in enumerate(plan.blocks[block].point.groups):
            outcome = np.ravel_multi_index([bits[:, wire[q]] for q in group], (2,) * len(group))
            np.add.at(counts, (place[rows], slot, outcome), outcomes.counts[rows])
    return Batch(
        source=source, simulated=simulated, circuits=circuits, counts=counts, outcomes=outcomes
    )


def batch_writer(run: Run) -> Callable[[Batch], None]:
    """A function that stores the next batch. The caller holds the run's lock."""
    folder = run.path / "counts"
    folder.mkdir(exist_ok=True)
    for leftover in folder.glob(".*.tmp"):
        leftover.unlink()
    numbers = itertools.count(max((int(path.stem) for path in _paths(run)), default=0) + 1)

    def write(batch: Batch) -> None:
        arrays = {
            "plan_id": run.plan_id,
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "source": batch.source,
            "simulated": batch.simulated,
            "circuits": batch.circuits,
            "counts": batch.counts.astype(np.min_scalar_type(batch.counts.max())),
        }
        if batch.outcomes is not None:
            arrays |= {f"outcome_{key}": a for key, a in batch.outcomes._asdict().items()}
        write_atomically(folder / f"{next(numbers):08d}.npz", npz_bytes(arrays))

    return write


def read_batches(run: Run) -> Iterator[Batch]:
    for path in _paths(run):
        remedy = "restore it, or move it away and acquire or ingest its circuits again"
        with reading(path, remedy), path.open("rb") as handle:
            file = np.load(handle, allow_pickle=False)
            if str(file["plan_id"]) != run.plan_id:
                raise InputError(f"{path}: holds counts of another plan; move it away")
            joint = [file[key] for f in Outcomes._fields if (key := f"outcome_{f}") in file]
            batch = Batch(
                source=str(file["source"]),
                simulated=bool(file["simulated"]),
                circuits=file["circuits"],
                counts=file["counts"].astype(np.int64),
                outcomes=Outcomes(*joint) if joint else None,
            )
        yield batch


def acquired(run: Run) -> Acquired:
    return summed(run.plan, read_batches(run))


def summed(plan: Plan, batches: Iterable[Batch]) -> Acquired:
    counts = np.zeros((plan.circuit_count, *plan.counts_shape), dtype=np.int64)
    sources: dict[str, bool] = {}
    for batch in batches:
        counts[batch.circuits] += batch.counts
        sources[batch.source] = batch.simulated or sources.get(batch.source, False)
    return Acquired(counts, tuple(sources), any(sources.values()))


def refuse_mixing(run: Run, so_far: Acquired, *, source: str, simulated: bool) -> None:
    """A fit to a blend of a model and a device would describe neither."""
    kinds_differ = simulated != so_far.simulated or (source == SIMULATOR) != (
        SIMULATOR in so_far.sources
    )
    if so_far.sources and kinds_differ:
        kind = {True: "simulated", False: "measured"}
        raise InputError(
            f"{run.path}: holds {kind[so_far.simulated]} counts from {so_far.sources[0]}, which "
            f"must not be mixed with {kind[simulated]} counts from {source}; use that source "
            "again, or plan a new run"
        )


def _paths(run: Run) -> list[Path]:
    return sorted((run.path / "counts").glob("[0-9]" * 8 + ".npz"))
