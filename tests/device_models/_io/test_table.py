import contextlib
import os

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from device_models import InputError, InputWarning
from device_models._io.table import read_table
from device_models._io.text import MAX_FILE_BYTES
from device_models._io.write import write_atomically, write_csv

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
CLEAN = "outcome,delay (µs),signal,shots\n01,0.14,0.25,1000\n10,1.300,0.5,20\n"
VALUES = (["01", "10"], [140, 1300], [0.25, 0.5], [1000, 20])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, expected=["outcome", "delay", "signal", "shots"])

    return read


def values(table):
    found = table.text("outcome"), table.times_ns("delay"), table.numbers("signal")
    return *map(list, found), list(table.integers("shots"))


@seeded
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    cell=st.sampled_from(["{}", " {} ", '"{}"']),
    case=st.sampled_from([str, str.capitalize, lambda text: text.replace("s", "S")]),
    above=st.sampled_from(["", "Delay scan, 3 March\n\n", "shots,1000\n", "sep=;\n"]),
    order=st.permutations(range(4)),
)
def test_any_way_of_saving_gives_the_clean_values(
    read, encoding, marks, newline, cell, case, above, order
):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    lines = [marks[0].join(cell.format(case(row[i])) for i in order) for row in rows]
    text = above + "\n".join(lines).replace(".", marks[1])
    assert values(read(text.replace("\n", newline).encode(encoding))) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "outcome,delay_ns,signal (%),shots\n01,140,25,1e3\n10,1300,50,20.0\n",
        "outcome,delay,signal,shots\n01,140 ns,25%,1000\n10,1.3us,.5,20\n",
        "outcome,delay,unit,signal,shots,\n01,140,ns,0.25,1000,\n10,1.3,μs,0.5,20\n,,,,,\n",
        "outcome,delay,signal,shots\n,[us],(V),\n01,0.14,0.25,1000\n10,1.3,0.5,20\n",
        "outcome  delay/us  signal shots\n01  0.14  0.25 1000\n# a, b\n10 1.3 0.5 20\n",
        "outcome,delay（us）,signal,shots\n-,-,-,-\n01,０．１４,0.25,1\u00a0000\n10,1.3,0.5,20\n",
        CLEAN.replace("\n10,", "\n" + CLEAN.splitlines()[0] + "\n10,"),
    ],
)
def test_units_wherever_they_stand_and_rows_that_hold_no_data(read, text):
    assert values(read(text)) == VALUES


def test_a_row_of_totals_is_not_data(read):
    with pytest.warns(InputWarning, match="row 4 is a summary"):
        assert values(read(CLEAN + "Total,1.44,0.75,1020\n")) == VALUES


def test_other_code_pages_are_read_with_a_warning(read):
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert values(read(CLEAN.replace("µ", "μ").encode("cp932"))) == VALUES


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet()
    for row in (["Title"], [], CLEAN.splitlines()[0].split(","), ["01", 0.14, 0.25, 1000]):
        sheet.append(row)
    sheet.append(["10", 1.3, 0.5, 20])
    book.save(tmp_path / "book.xlsx")
    data = (tmp_path / "book.xlsx").read_bytes()
    assert (values(read(data)), list(read(data).rows)) == (VALUES, [4, 5])
    with pytest.raises(InputError, match="workbook"):
        read(data[: len(data) // 2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",20", ",-20", "row 3: shots '-20' is negative"),
        (",20", ",2.5", "row 3: shots '2.5' is not a whole number"),
        (",20", ",", "row 3: shots is empty"),
        (",1000", ',"1,000"', "row 2: shots '1,000' is ambiguous"),
        ("0.5", "NaN", "row 3: signal 'NaN' is not a number"),
        ("0.5", "1e999", "row 3: signal '1e999' is too large"),
        ("0.5", "0,5", "row 3: 5 values under 4 headings"),
        ("0.14", "-0.14", "row 2: delay .* is negative"),
        (" (µs)", "", "row 2: delay '0.14' is not a time"),
        ("01,", '"01,', "a quote is not closed"),
        ("signal", "shots", "no column 'signal'"),
        ("signal", "delay_ns", "same meaning and differ"),
        (CLEAN, "", "empty"),
        (CLEAN, "a,b\n1,2\n", "no header"),
        (CLEAN, "outcome,shots\n", "no data"),
        (CLEAN, "\x89PNG\0\0\0\1 and so on", "binary"),
    ],
)
def test_refusals_name_the_file_the_row_and_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        values(read(CLEAN.replace(old, new)))


def test_a_point_that_may_separate_thousands_is_not_guessed(read):
    with pytest.raises(InputError, match="ambiguous"):
        read("signal;shots\n1;1.000\n").integers("shots")
    with pytest.raises(InputError, match="ambiguous"):
        read("signal;delay_ns\n0,25;1.500\n").times_ns("delay")


@seeded
@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.binary(max_size=4))
@pytest.mark.filterwarnings("ignore::device_models._io.errors.InputWarning")
def test_damage_gives_sound_values_or_an_input_error(read, start, lost, junk):
    data = CLEAN.encode()
    with contextlib.suppress(InputError):
        _, delays, signals, shots = values(read(data[:start] + junk + data[start + lost :]))
        assert len(delays) == len(signals) == len(shots) > 0
        assert min(delays + shots) >= 0


def test_limits_are_enforced(read, tmp_path, monkeypatch):
    monkeypatch.setattr("device_models._io.table.MAX_ROWS", 1)
    with pytest.raises(InputError, match="more rows than the limit"):
        read(CLEAN)
    os.truncate(tmp_path / "table.csv", MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_table(tmp_path / "table.csv", expected=["shots"])


@seeded
@given(st.lists(st.text("=+-@'\",;\nAé1(", min_size=1).map(str.strip), min_size=1, max_size=4))
def test_written_text_is_no_formula_and_reads_back(tmp_path, notes):
    path = tmp_path / "notes.csv"
    write_csv(pd.DataFrame({"value": -1.5, "note": notes}), path)
    saved = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert not saved["note"].str.startswith(tuple("=+-@")).any()
    assert set(saved["value"]) == {"-1.5"}
    assert list(read_table(path, expected=["note"]).text("note")) == notes


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_behind(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "kept"
    write_atomically(path, b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="kept"):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
