"""The lines of pyGSTi's data set files, in each layout that it has written."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile

from device_models._io.errors import InputError, naming

MOST_SHOTS = 1e12  # of one outcome, far beyond any experiment
MOST_LINES = 2**19
MOST_COUNTS = 2**22  # in a file, where each stamped shot is one; they take about a gigabyte
REST = "the rest"  # the outcome that a column "count total" implies
_TOTAL = "count total"
_SERIES = ("times:", "outcomes:", "repetitions:", "aux:")
_TIME_COLUMNS = ("ti", "t", "time", "timestamp", "tf")
_PLAIN_NUMBER = re.compile(r"[0-9]{1,30}(?:\.[0-9]*)?(?:e[-+]?[0-9]{1,2})?")
_COUNTED = re.compile(r"\S+ (?:count|frequency)|count total")
_DIRECTIVE = re.compile(r"##([^=]*)=(.*)")


@dataclass
class Entry:
    """One circuit's line, or its block of lines."""

    line: int
    circuit: str
    outcomes: list[str] = field(default_factory=list)
    counts: list[float] = field(default_factory=list)
    times: list[float] | None = None
    spare_columns: bool = False  # whether numbers beyond the header's could be counts too


def implied_header(text: str) -> str:
    """For a file of bare numbers that has none, what their sums show: pyGSTi's old default, which
    is one outcome's count and the total, or else the counts of all outcomes."""
    if re.search(r"^\s*##\s*columns\s*=", text, re.M | re.I):
        return ""
    lines = (line.partition("#")[0].split() for line in text[: 2**20].split("\n")[:-1] or [text])
    rows = []
    for circuit, *cells in filter(None, lines):
        numbers = list(map(float, takewhile(_PLAIN_NUMBER.fullmatch, cells[:4])))
        if circuit in _SERIES or (cells and len(numbers) < 2 and "BAD" not in cells):
            return ""
        rows += [numbers] * bool(numbers)

    def adds_up(count: int) -> bool:
        sums = [sum(row[:count]) for row in rows]
        return min(map(len, rows)) >= count and max(sums) - min(sums) <= 0.02 * max(sums)

    if len(rows) < 3:
        return ""
    if all(first <= second for first, second, *_ in rows):
        is_share = all(row[0] <= 1 for row in rows) and any(row[0] % 1 for row in rows)
        return f"plus {'frequency' if is_share else 'count'}, {_TOTAL}"
    if adds_up(2):
        return "first count, second count"
    return "00 count, 01 count, 10 count, 11 count" if adds_up(4) else ""


def entries(text: str, header: str) -> Iterator[Entry]:
    """`header` names the columns until the file does."""
    if text.count("\n") > MOST_LINES:
        raise InputError(f"there are more than {MOST_LINES:,} lines")
    directives: dict[str, str] = {}
    columns = _columns(header) if header else []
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
    """Those that hold no counts, such as the times ti and tf, may have any name."""
    columns = [" ".join(column.split()) for column in header.split(",")]
    counted = [column for column in columns if _COUNTED.fullmatch(column)]
    for column in columns:
        if column not in counted and (re.search("count|freq", column, re.I) or not counted):
            raise InputError(
                f"the column {column[:40]!r} is not 'OUTCOME count', 'OUTCOME frequency' or "
                f"'{_TOTAL}'; a file of several data sets must be saved as one file for each"
            )
        if column.endswith(" frequency") and _TOTAL not in columns:
            raise InputError(f"frequencies need a column '{_TOTAL}' to give the shots")
    if len({column.split()[0] for column in counted}) < len(counted):
        raise InputError("two columns hold the same outcome")
    return columns


def _entry(number: int, words: list[str], columns: list[str], letters: dict[str, str]) -> Entry:
    entry, cells = Entry(number, words[0]), words[1:]
    if not cells or "BAD" in cells:
        return entry
    if columns:
        named = dict(zip(columns, cells, strict=False))
        counted = list(filter(_COUNTED.fullmatch, columns))
        if not named.keys() >= set(counted):
            raise InputError(f"the header names {len(columns)} columns, but {len(cells)} follow")
        counts = _by_outcome({c: 0.0 if named[c] == "--" else _count(named[c]) for c in counted})
        entry.outcomes, entry.counts = list(counts), list(counts.values())
        spare = map(float, filter(_PLAIN_NUMBER.fullmatch, cells[len(columns) :]))
        could_count = any(0 < n <= sum(entry.counts) and not n % 1 for n in spare)
        entry.spare_columns = could_count and _TOTAL not in columns
        time = next((named[name] for name in _TIME_COLUMNS if name in named), "")
        entry.times = [float(time)] * len(counts) if _PLAIN_NUMBER.fullmatch(time) else None
    elif all(":" in cell for cell in cells):
        pairs = [cell.rpartition(":") for cell in cells]
        entry.outcomes, entry.counts = [p[0] for p in pairs], [_count(p[2]) for p in pairs]
        if len(set(entry.outcomes)) < len(pairs):
            raise InputError("an outcome is counted twice")
    elif len(cells) == 1 and len(cells[0]) <= MOST_COUNTS and set(cells[0]) <= letters.keys():
        entry.outcomes = [letters[letter] for letter in cells[0]]  # one for each shot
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
    with suppress(ValueError):
        if math.isfinite(number := float(word)):
            return number
    raise InputError(f"{word[:30]!r} is not a number")
