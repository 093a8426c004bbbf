"""Counts that a lab took with its own control software."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from calib2rb.circuits.plans.plan import Plan
from calib2rb.readers.sources import Source, read_source
from calib2rb.runs.storage import batches
from calib2rb.runs.storage.batches import Outcomes, batch_of
from calib2rb.runs.storage.folder import Run, RunSource, open_run, writing
from device_models._io.cells import ColumnNames, given_names, plain
from device_models._io.errors import InputError, warn
from device_models._io.table import Table
from device_models._io.units import TIME_EXAMPLE, parsed_time

_KEY = ["circuit", "outcome"]
_NO_CHANCE = 20  # rows of a delivery, which do not all come again by chance
_SIGMAS = 4  # by which reversed bits must fit better, to be warned of


@dataclass(frozen=True)
class Delivery:
    """What one file added to a run."""

    new_shots: int
    repeated_shots: int  # already in the run, and not counted again
    circuits_done: int
    circuits_planned: int


def ingest(
    run: RunSource,
    counts: Source,
    *,
    columns: ColumnNames | None = None,
    qiskit_order: bool = False,
    more_shots: bool = False,
    simulated: bool = False,
    time: datetime | str | None = None,
) -> Delivery:
    """Add a table with the columns circuit, outcome and count to a run: all of it, or nothing.

    A row that the run already holds is skipped, and one that contradicts it is refused.

    Args:
        run: A run folder.
        counts: A file or a DataFrame. A column `time` may say when each circuit was played;
            without it they are taken to have been played in the order of the export.
        columns: Names the table's columns, as in {"outcome": "bits"}; see `analyze`.
        qiskit_order: An outcome's last bit is the first qubit's.
        more_shots: The table holds further shots of circuits that already have some.
        simulated: Label the counts as simulated.
        time: When the acquisition began, in ISO 8601; by default the earliest in the column, or
            else now. A time without a zone is that of this computer.

    Returns:
        The shots that were added and skipped, and the circuits that are done and planned.
    """
    given_names(columns, [*_KEY, "count", "time"])
    run, table = open_run(run), read_source(counts, [*_KEY, "count"], columns)
    rows = _rows(run, table, qiskit_order)
    source, times_s = Path(table.source).name, _times_s(table)
    began = None if time is None else stated_time(time)
    with writing(run):
        stored = list(batches.read_batches(run))
        so_far = batches.acquired(run, stored)
        batches.refuse_mixing(run, so_far, source=source, simulated=simulated)
        earlier = [_as_rows(batch.outcomes) for batch in stored if batch.outcomes]
        unseen = _further_shots if more_shots else _new_rows
        new = unseen(table, rows, earlier) if earlier else rows
        new, totals = new[new["count"] > 0], so_far.shots
        if len(new):
            outcomes, times_s = _as_outcomes(new), None if times_s is None else times_s[new.index]
            about = {"source": source, "simulated": simulated, "time": began}
            batch = batch_of(run.plan, outcomes, times_s, **about)
            totals[batch.circuits] += batch.shots
            if _looks_reversed(run.plan, outcomes, batch.counts):
                warn(
                    f"{source}: the counts look bit-reversed: they fit the circuits far better "
                    "with the qubits in the opposite order. The first character of an outcome is "
                    "the first qubit, and --qiskit-order reverses that. To undo this delivery, "
                    f"delete the newest file in {run.path / 'counts'}"
                )
            odd = np.count_nonzero(totals[batch.circuits] != run.plan.shots_of(batch.circuits))
            if odd and not more_shots:
                warn(
                    f"{source}: {odd:,} circuit(s) have another number of shots than planned; if "
                    "rows of theirs are still to come, the estimates are biased until then"
                )
            batches.batch_writer(run)(batch)
    added, done = int(new["count"].sum()), int(np.count_nonzero(totals))
    return Delivery(added, int(rows["count"].sum()) - added, done, len(totals))


def stated_time(time: datetime | str) -> datetime:
    """In UTC. A time without a zone is that of this computer."""
    if (found := parsed_time(str(time))) is None:
        raise InputError(f"time: {str(time)[:40]!r} is not {TIME_EXAMPLE}")
    return found


def _times_s(table: Table) -> np.ndarray | None:
    """The POSIX times in the column `time`. One that holds anything else is left aside."""
    if not table.find("time"):
        return None
    codes, cells = pd.factorize(table.text("time"))
    times = [parsed_time(cell) for cell in cells]
    if None not in times:
        return np.array([time.timestamp() for time in times if time])[codes]
    unread = times.index(None)
    warn(
        f"{table.source}: row {table.rows[codes == unread][0]}: the time {cells[unread][:40]!r} is "
        f"not {TIME_EXAMPLE}, so the circuits are taken to have been played in the export's order"
    )
    return None


def _rows(run: Run, table: Table, qiskit_order: bool) -> pd.DataFrame:
    """The table's distinct rows, indexed by their place in it."""
    circuits, bits = _circuit_numbers(run, table), _bit_strings(run, table, qiskit_order)
    rows = pd.DataFrame({"circuit": circuits, "outcome": bits, "count": table.integers("count")})
    copies = rows.duplicated().to_numpy()
    for index in np.flatnonzero(rows.duplicated(_KEY) & ~copies)[:1]:
        earlier = int(np.argmax((rows[_KEY] == rows[_KEY].iloc[index]).all(axis=1)))
        heading = table.telling_apart(index, earlier, [*_KEY, "count"])
        apart = f"; the column {heading!r} tells them apart, so ingest each of its values alone"
        cause = "an earlier row gives this circuit and outcome another count"
        table.fail(index, cause + apart * bool(heading))
    if copies.any():
        warn(
            f"{table.source}: {copies.sum():,} row(s), the first being row {table.rows[copies][0]},"
            " are copies of earlier ones and are not counted again; add up rows of further shots"
        )
    return rows[~copies]


def _circuit_numbers(run: Run, table: Table) -> np.ndarray:
    codes, names = pd.factorize(table.text("circuit"))
    numbers = []
    for code, name in enumerate(names):
        match = re.fullmatch(r"(p[0-9a-f]{10})-([0-9]{1,9})", name.lower())
        if not match or match[1] != run.plan_id or int(match[2]) >= run.plan.circuit_count:
            foreign = match and match[1] != run.plan_id
            table.fail(
                int(np.argmax(codes == code)),
                f"circuit {name[:40]!r} {'belongs to another plan' if foreign else 'is unknown'}; "
                f"this run has {run.plan_id}-0 to {run.plan_id}-{run.plan.circuit_count - 1}",
            )
        numbers.append(int(match[2]))
    return np.array(numbers, dtype=np.int64)[codes]


def _bit_strings(run: Run, table: Table, qiskit_order: bool) -> np.ndarray:
    codes, cells = pd.factorize(table.text("outcome"))
    outcomes, width = [plain(cell.replace(" ", "")) for cell in cells], len(run.plan.register)
    # A spreadsheet turns 01 into 1. That loses nothing, if no cell has kept a leading zero.
    stripped = all(re.fullmatch("0|1[01]*", outcome) for outcome in outcomes)
    widths = set(map(len, outcomes))
    if stripped and len(widths) > 1 and max(widths) == width:
        warn(f"{table.source}: the outcomes have lost their leading zeros, which were put back")
        outcomes = [outcome.zfill(width) for outcome in outcomes]
    valid = np.array([bool(re.fullmatch(f"[01]{{{width}}}", o)) for o in outcomes], dtype=bool)
    table.require(
        valid[codes],
        lambda i: f"outcome {cells[codes[i]][:40]!r} is not {width} bit(s), one for each qubit",
    )
    return np.array([o[::-1] if qiskit_order else o for o in outcomes], dtype=object)[codes]


def _as_rows(outcomes: Outcomes) -> pd.DataFrame:
    digits = np.ascontiguousarray(outcomes.bits + ord("0"))
    text = digits.view(f"S{digits.shape[1]}").ravel().astype(str)
    return pd.DataFrame({"circuit": outcomes.circuits, "outcome": text, "count": outcomes.counts})


def _as_outcomes(rows: pd.DataFrame) -> Outcomes:
    digits = np.frombuffer("".join(rows["outcome"]).encode(), dtype=np.uint8)
    bits = digits.reshape(len(rows), -1) - ord("0")
    return Outcomes(rows["circuit"].to_numpy(), bits, rows["count"].to_numpy())


def _new_rows(table: Table, rows: pd.DataFrame, earlier: list[pd.DataFrame]) -> pd.DataFrame:
    held = pd.concat(earlier)
    totals = held.groupby(_KEY, as_index=False).sum()
    new = rows[~_among(rows, held) & ~_among(rows, totals)]
    for index in new.index[_among(new[_KEY], held)][:1]:
        table.fail(
            index,
            "the run already holds another count for this circuit and outcome, so nothing was "
            "added; if the file holds further shots of the same circuits, use --more-shots",
        )
    return new


def _further_shots(table: Table, rows: pd.DataFrame, earlier: list[pd.DataFrame]) -> pd.DataFrame:
    """Single counts repeat by chance, so only a delivery as a whole can be known again."""
    counted = rows[rows["count"] > 0]
    if _among(counted, pd.concat(earlier)).all():
        return rows.iloc[:0]
    for delivery in earlier:
        if len(delivery) >= _NO_CHANCE and _among(delivery, counted).all():
            table.fail(
                counted.index[_among(counted, delivery)][0],
                f"this row and {len(delivery) - 1:,} more are a whole earlier delivery, which "
                "--more-shots would count twice; leave out the option, or those rows",
            )
    return rows


def _among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    return pd.MultiIndex.from_frame(rows).isin(pd.MultiIndex.from_frame(others[rows.columns]))


def _looks_reversed(plan: Plan, outcomes: Outcomes, counts: np.ndarray) -> bool:
    """Whether circuits give their ideal outcome clearly more often once the bits are reversed."""
    if len(plan.register) == 1:
        return False
    bits = outcomes.bits[:, ::-1]
    mirrored = batch_of(plan, outcomes._replace(bits=bits), source="", simulated=False)
    change = (mirrored.counts - counts) / mirrored.shots[:, None, None]
    circuits, gains = mirrored.circuits, np.zeros(len(counts))
    for number, rows in plan.blocks_of(circuits):
        block, within = plan.blocks[number], circuits[rows] - plan.circuit_starts[number]
        for group, ideal in enumerate(block.source.ideal_outcomes(block.point)):
            ideal = ideal.reshape(-1, ideal.shape[-1])[within]
            gains[rows] += (change[rows, group, : ideal.shape[-1]] * ideal).sum(axis=-1)
    return bool(gains.sum() > _SIGMAS * np.linalg.norm(gains))
