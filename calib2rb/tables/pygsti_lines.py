"""The lines of pyGSTi's data set files, in each layout that it has written."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from device_models._io.errors import InputError, naming

MOST_SHOTS = 1e12  # of one outcome, far beyond any experiment
MOST_LINES = 2**19
MOST_COUNTS = 2**22  # in a file, where each stamped shot is one; they take about a gigabyte
REST = "the rest"  # the outcome that a column "count total" implies
_TOTAL = "count total"
_SERIES = ("times:", "outcomes:", "repetitions:", "aux:")
_DIRECTIVE = re.compile(r"##([^=]*)=(.*)")


@dataclass
class Entry:
    """One circuit's line, or its block of lines."""

    line: int
    circuit: str
    outcomes: list[str] = field(default_factory=list)
    counts: list[float] = field(default_factory=list)
    times: list[float] | None = None
    spare_columns: bool = False  # whether there were numbers other than 0 beyond the header's


def entries(text: str) -> Iterator[Entry]:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"there are more than {MOST_LINES:,} lines")
    counts = 0
    for entry in _entries(text):
        counts += len(entry.counts)
        if counts > MOST_COUNTS:
            raise InputError(
                f"there are more than {MOST_COUNTS:,} counts; merge nearby time stamps"
            )
        yield entry


def _entries(text: str) -> Iterator[Entry]:
    directives: dict[str, str] = {}
    columns: list[str] = []
    entry: Entry | None = None
    series: dict[str, list[str]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.partition("#")[0].split()
        if words and words[0] not in _SERIES and entry:
            yield _with_series(entry, series)
        with naming(f"line {number}"):
            if directive := _DIRECTIVE.match(line.strip()):
                key, value = directive[1].strip(), directive[2].strip()
                directives[key] = value
                columns = _columns(value) if key.lower() == "columns" else columns
            elif words and words[0] in _SERIES:
                if not entry or entry.outcomes or words[0] in series:
                    raise InputError(f"{words[0]} must follow a circuit without counts, and once")
                series[words[0]] = words[1:]
            elif words:
                entry, series = _entry(number, words, columns, directives), {}
    if entry:
        yield _with_series(entry, series)


def _columns(header: str) -> list[str]:
    columns = [" ".join(column.split()) for column in header.split(",")]
    for column in columns:
        if column != _TOTAL and not re.fullmatch(r"\S+ (count|frequency)", column):
            raise InputError(
                f"the column {column[:40]!r} is not 'OUTCOME count', 'OUTCOME frequency' or "
                f"'{_TOTAL}'; a file of several data sets must be saved as one file for each"
            )
        if column.endswith(" frequency") and _TOTAL not in columns:
            raise InputError(f"frequencies need a column '{_TOTAL}' to give the shots")
    if len({column.split()[0] for column in columns}) < len(columns):
        raise InputError("two columns hold the same outcome")
    return columns


def _entry(number: int, words: list[str], columns: list[str], letters: dict[str, str]) -> Entry:
    entry, cells = Entry(number, words[0]), words[1:]
    if not cells or "BAD" in cells:
        return entry
    if columns:
        if len(cells) < len(columns):
            raise InputError(f"the header names {len(columns)} columns, but {len(cells)} follow")
        values = [0.0 if cell == "--" else _count(cell) for cell in cells]
        counts = _by_outcome(dict(zip(columns, values, strict=False)))
        entry.outcomes, entry.counts = list(counts), list(counts.values())
        entry.spare_columns = any(values[len(columns) :])
    elif all(":" in cell for cell in cells):
        pairs = [cell.rpartition(":") for cell in cells]
        entry.outcomes, entry.counts = [p[0] for p in pairs], [_count(p[2]) for p in pairs]
        if len(set(entry.outcomes)) < len(pairs):
            raise InputError("an outcome is counted twice")
    elif (
        len(cells) == 1 and len(cells[0]) <= MOST_COUNTS and set(cells[0]) <= letters.keys()
    ):  # a letter for each shot
        entry.outcomes = [letters[letter] for letter in cells[0]]
        entry.counts, entry.times = [1.0] * len(cells[0]), list(map(float, range(len(cells[0]))))
    else:
        raise InputError(
            "expected a pyGSTi data set: a circuit, then counts such as 0:95 1:5, or numbers under "
            "a first line such as '## Columns = 0 count, 1 count'"
        )
    return entry


def _by_outcome(cells: dict[str, float]) -> dict[str, float]:
    total = cells.pop(_TOTAL, None)
    counts = {}
    for column, value in cells.items():
        outcome, kind = column.split()
        counts[outcome] = value * total if total is not None and kind == "frequency" else value
    if total is not None:
        rest = total - sum(counts.values())
        if rest < -1e-5 * total:  # pyGSTi writes six digits
            raise InputError(f"the counts add up to more than their total of {total:g}")
        counts[REST] = rest if rest > 1e-5 * total or rest >= 1 else 0.0
    return counts


def _with_series(entry: Entry, series: dict[str, list[str]]) -> Entry:
    if series.keys() <= {"aux:"}:
        return entry
    with naming(f"the lines after line {entry.line}"):
        entry.outcomes = series.get("outcomes:", [])
        entry.times = [_number(word) for word in series.get("times:", [])]
        entry.counts = [_count(w) for w in series.get("repetitions:", ["1"] * len(entry.times))]
        if not len(entry.times) == len(entry.outcomes) == len(entry.counts):
            raise InputError("times, outcomes and repetitions must be equally many")
    return entry


def _count(word: str) -> float:
    count = _number(word)
    if not 0 <= count <= MOST_SHOTS:
        raise InputError(f"a count must lie between 0 and {MOST_SHOTS:g}, got {word[:30]}")
    return count


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{word[:30]!r} is not a number")
    return number
