import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device_models import InputError
from device_models._io.units import (
    format_frequency,
    format_time,
    parse_frequency_mhz,
    parse_time_ns,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.mark.parametrize(
    "text",
    [
        *("140 ns", "140NS", " 1.4e2 nsec ", "140000 ps", "1.4e-4 ms", "1.4E-7 s", "+140\u00a0ns"),
        *("0.14us", "0.14 µs", "0.14 μs", ".14 ΜS", "0.14 ㎲", "0.14 microseconds", "0.14 Âµs"),
        r"0.14 $\mu$s",
    ],
)
def test_every_spelling_gives_the_same_float(text):
    assert parse_time_ns(text) == 140


def test_frequencies_and_a_bare_zero():
    assert [parse_frequency_mhz(t) for t in ("−760 kHz", "5.1GHz", "20 hz")] == [-0.76, 5100, 2e-5]
    assert parse_time_ns("0") == parse_frequency_mhz("0.0") == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("60", "no unit"),
        ("-1 ns", "negative"),
        ("9,724 us", "comma"),
        ("5 MHz", "not a unit of time"),
        ("nan ns", "not a time"),
        ("1e999 s", "too large"),
    ],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time_ns(text)


def test_times_are_written_in_the_unit_that_suits_them():
    assert list(map(format_time, (0, 11.7, 9724, 2e6))) == ["0 ns", "11.7 ns", "9.724 us", "2 ms"]


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_what_is_written_reads_back_exactly(value):
    assert parse_frequency_mhz(format_frequency(value)) == value
    assert parse_time_ns(format_time(abs(value))) == abs(value)


@pytest.mark.slow
@seeded
@given(st.text("0123456789+-.,eE_ ²٣", max_size=8), st.sampled_from(["ns", "s", ""]) | st.text())
def test_any_text_is_a_time_or_an_input_error(number, unit):
    try:
        time_ns = parse_time_ns(number + unit)
    except InputError:
        return
    assert 0 <= time_ns < math.inf
