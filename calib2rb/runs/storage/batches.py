"""Counts on disk: one file for each batch, written whole or not at all, and never changed."""

import hashlib
import io
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calib2rb.circuits.plans.plan import Plan
from calib2rb.runs.storage.folder import Run, npz_bytes, reading
from device_models._io.errors import InputError, warn
from device_models._io.write import write_atomically

SIMULATOR = "calib2rb's simulated device"


class Outcomes(NamedTuple):
    """Counts as a sampler or a lab gives them: a row for each circuit and outcome."""

    circuits: np.ndarray
    bits: np.ndarray  # (rows, register)
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Batch:
    circuits: np.ndarray
    counts: np.ndarray  # (circuits, groups, outcomes): each group's own histogram
    _: KW_ONLY
    source: str
    simulated: bool
    outcomes: Outcomes | None = None  # the simulator draws the groups' histograms directly
    time: datetime | None = None  # when its acquisition began; by default, when it is stored
    played_s: np.ndarray | None = None  # POSIX time of each circuit; None: in the plan's order
    job: str = ""  # the back end's ID of the job that gave the counts
    places: tuple[str, ...] = ()  # the physical qubits of the register, if a sampler played it

    @property
    def shots(self) -> np.ndarray:
        return self.counts[:, 0].sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Acquired:
    """The sum of a run's batches."""

    counts: np.ndarray  # (all the plan's circuits, groups, outcomes)
    sources: tuple[str, ...]
    simulated: bool
    plan: Plan  # as it was played: its `order` is the true one
    places: tuple[str, ...]  # as in the batches that know them

    @property
    def shots(self) -> np.ndarray:
        return self.counts[:, 0].sum(axis=-1)

    @property
    def counts_id(self) -> str:
        """Changes with any count, and so tells whether a result is still that of the run."""
        return hashlib.sha256(self.counts.tobytes()).hexdigest()

    @property
    def done(self) -> np.ndarray:
        return self.shots > 0

    @property
    def lacking(self) -> np.ndarray:
        """For each circuit, the shots that were planned and have not come."""
        return np.maximum(self.plan.shots_of(np.arange(len(self.counts))) - self.shots, 0)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What a reader of any result from these counts must know of them."""
        done, found = self.done, []
        if self.simulated:
            found.append(f"Simulated data, from {', '.join(self.sources[:3])}.")
        elif self.places and len(self.sources) > 1:
            found.append(f"The counts come from several sources: {', '.join(self.sources[:3])}.")
        if not done.all():
            found.append(f"Partial run: {done.sum():,} of {len(done):,} circuits have counts.")
        if few := np.count_nonzero(self.lacking[done]):
            found.append(f"{few:,} circuit(s) have fewer shots than planned, and can be topped up.")
        return tuple(found)


def batch_of(
    plan: Plan, outcomes: Outcomes, times_s: np.ndarray | None = None, **about: Any
) -> Batch:
    """Sort joint outcomes into each group's histogram. `times_s` has each row's POSIX time."""
    circuits, place = np.unique(outcomes.circuits, return_inverse=True)
    counts = np.zeros((len(circuits), *plan.counts_shape), dtype=np.int64)
    wire = {name: index for index, name in enumerate(plan.register)}
    for block, rows in plan.blocks_of(outcomes.circuits):
        bits = outcomes.bits[rows]
        for slot, group in enumerate(plan.blocks[block].point.groups):
            outcome = np.ravel_multi_index([bits[:, wire[q]] for q in group], (2,) * len(group))
            np.add.at(counts, (place[rows], slot, outcome), outcomes.counts[rows])
    if times_s is not None:
        about["played_s"] = played_s = np.full(len(circuits), np.inf)
        np.minimum.at(played_s, place, times_s)
        about["time"] = about.get("time") or datetime.fromtimestamp(played_s.min(), UTC)
    return Batch(circuits, counts, outcomes=outcomes, **about)


def batch_writer(run: Run) -> Callable[[Batch], None]:
    """A function that stores the next batch. The caller holds the run's lock."""
    folder = run.path / "counts"
    folder.mkdir(exist_ok=True)
    for leftover in folder.glob(".*.tmp"):
        leftover.unlink()
    numbers = itertools.count(max((int(path.stem) for path in _paths(run)), default=0) + 1)

    def write(batch: Batch) -> None:
        number = next(numbers)
        arrays = {
            "plan_id": run.plan_id,
            "number": number,  # so that equal counts, taken twice, are no copies
            "time": (batch.time or datetime.now(UTC)).isoformat(timespec="seconds"),
            "job": batch.job,
            "source": batch.source,
            "simulated": batch.simulated,
            "circuits": batch.circuits,
            "counts": batch.counts.astype(np.min_scalar_type(batch.counts.max())),
        }
        if batch.places:
            arrays["places"] = np.array(batch.places)
        if batch.played_s is not None:
            arrays["played_s"] = batch.played_s
        if batch.outcomes is not None:
            arrays |= {f"outcome_{key}": a for key, a in batch.outcomes._asdict().items()}
        write_atomically(folder / f"{number:08d}.npz", npz_bytes(arrays))

    return write


def read_batches(run: Run) -> Iterator[Batch]:
    """Each batch once, however many copies of its file the folder holds."""
    seen: dict[bytes, Path] = {}
    for path in _paths(run):
        remedy = "restore it, or move it away and acquire or ingest its circuits again"
        with reading(path, remedy):
            file = np.load(io.BytesIO(data := path.read_bytes()), allow_pickle=False)
            if (first := seen.setdefault(hashlib.sha256(data).digest(), path)) != path:
                warn(f"{path}: is a copy of {first.name}, and is not counted again")
                continue
            if str(file["plan_id"]) != run.plan_id:
                raise InputError(f"{path}: holds counts of another plan; move it away")
            joint = [file[key] for f in Outcomes._fields if (key := f"outcome_{f}") in file]
            batch = Batch(
                source=str(file["source"]),
                simulated=bool(file["simulated"]),
                circuits=file["circuits"],
                counts=file["counts"].astype(np.int64),
                outcomes=Outcomes(*joint) if joint else None,
                time=datetime.fromisoformat(str(file["time"])).astimezone(UTC),
                played_s=file.get("played_s"),  # version 1 has neither this nor the job
                job=str(file.get("job", "")),
                places=tuple(map(str, file.get("places", ()))),
            )
        yield batch


def time_record(run: Run | None) -> dict[str, str | None]:
    """When the acquisition began, for records. Some counts know only when they were "stored"."""
    batches = read_batches(run) if run else ()
    times = [(b.time, b.played_s is not None or b.source == SIMULATOR) for b in batches if b.time]
    if not times:
        return {"time": None, "time_is": None}
    time, is_played = min(times)
    return {"time": time.isoformat(), "time_is": "played" if is_played else "stored"}


def acquired(run: Run, batches: Iterable[Batch] = ()) -> Acquired:
    """`batches` are the run's, if they have been read already."""
    plan = run.plan
    counts = np.zeros((plan.circuit_count, *plan.counts_shape), dtype=np.int64)
    sources: dict[str, bool] = {}
    timed_shots, shot_seconds = np.zeros(len(counts)), np.zeros(len(counts))
    places: tuple[str, ...] = ()
    for batch in batches or read_batches(run):
        places = places or batch.places
        counts[batch.circuits] += batch.counts
        sources[batch.source] = batch.simulated or sources.get(batch.source, False)
        if batch.played_s is not None:
            timed_shots[batch.circuits] += batch.shots
            shot_seconds[batch.circuits] += batch.shots * batch.played_s
    if timed_shots.any():  # a circuit's time is the mean over its shots
        plan = _as_played(plan, shot_seconds / np.where(timed_shots, timed_shots, np.nan))
    return Acquired(counts, tuple(sources), any(sources.values()), plan, places)


def _as_played(plan: Plan, played_s: np.ndarray) -> Plan:
    """Sequences of unknown time come first. Those, and simultaneous ones, keep the plan's order."""
    timed = ~np.isnan(played_s)
    # From 1, so that 0 is left for the unknown; to the microsecond, so that equal times tie.
    elapsed_s = np.where(timed, played_s - np.nanmin(played_s) + 1, 0).round(6)
    sums, sizes = (np.add.reduceat(x, plan.first_circuits) for x in (elapsed_s, timed.astype(int)))
    mean_s = (sums / np.maximum(sizes, 1)).round(6)
    return replace(plan, order=plan.order[np.argsort(mean_s[plan.order], kind="stable")])


def refuse_mixing(
    run: Run, so_far: Acquired, *, source: str, simulated: bool, places: tuple[str, ...] = ()
) -> None:
    """A fit to a blend of two machines, or of a model and a machine, would describe neither."""
    kinds = (simulated, source == SIMULATOR), (so_far.simulated, SIMULATOR in so_far.sources)
    if so_far.sources and kinds[0] != kinds[1]:
        kind = {True: "simulated", False: "measured"}
        raise InputError(
            f"{run.path}: holds {kind[so_far.simulated]} counts from {so_far.sources[0]}, which "
            f"must not be mixed with {kind[simulated]} counts from {source}; use that source "
            "again, or plan a new run"
        )
    for name, old, new in zip(run.plan.register, so_far.places, places, strict=False):
        if old != new:
            raise InputError(
                f"{run.path}: holds counts of {name} from {old}, which must not be mixed with "
                f"counts from {new}; use that qubit again, or plan a new run"
            )
    # Files have names of their own, and the class of a sampler does not say what is behind it.
    if (places or so_far.places) and so_far.sources and source not in so_far.sources:
        warn(
            f"{run.path}: counts from {source} are added to those from {so_far.sources[0]}. If "
            "that is another machine, the results describe neither; plan a new run"
        )


def _paths(run: Run) -> list[Path]:
    return sorted((run.path / "counts").glob("[0-9]" * 8 + ".npz"))
