"""Repeated points, and columns that the protocol does not read. All data is simulated."""

import numpy as np
import pandas as pd
import pytest

from calib2rb import analyze, compare, update
from calib2rb.readers.sources import open_table
from calib2rb.runs.protocols.estimate import load_table
from device_models import InputError

DELAYS_US = np.linspace(0, 200, 41)
LENGTHS = np.array([1, 10, 30, 60, 100, 200, 400, 800])


def t1(t1_us, seed, delays_us=DELAYS_US, **labels):
    ones = np.random.default_rng(seed).binomial(4000, 0.03 + 0.93 * np.exp(-delays_us / t1_us))
    return pd.DataFrame({"delay_us": delays_us, "shots": 4000, "ones": ones, **labels})


def rb(decay, seed, sequences=12, **labels):
    lengths = np.tile(LENGTHS, sequences)
    survived = np.random.default_rng(seed).binomial(500, 0.5 + 0.48 * decay**lengths)
    numbers = np.repeat(np.arange(sequences), len(LENGTHS))
    columns = {"length": lengths, "sequence": numbers, "shots": 500, "survived": survived}
    return pd.DataFrame(columns | labels)


def cases(table, protocol, **options):
    return [labels.get("case") for labels, _ in load_table(table, protocol=protocol, **options)]


def assert_found(analysis, quantity, truths):
    assert [row.case for row in analysis.rows] == list(truths)
    for row in analysis.rows:
        found = row.estimate(quantity)
        assert abs(found.value - truths[row.case]) < 4 * found.err


@pytest.mark.parametrize(
    "arrange",
    [
        lambda table: table,
        lambda table: table.sort_values("delay_us", kind="stable"),
        lambda table: table.sample(frac=1, random_state=1).sort_values("cooldown", kind="stable"),
        lambda table: table.assign(stamp=np.arange(len(table)), mk=table["cooldown"] + 10),
    ],
)
def test_sweeps_that_an_unknown_column_tells_apart_are_analysed_apart(arrange):
    table = pd.concat([t1(40, 1, cooldown=1), t1(22, 2, DELAYS_US / 2, cooldown=2)])
    found = analyze(arrange(table), protocol="t1")
    assert_found(found, "T1_us", {"cooldown=1": 40, "cooldown=2": 22})


def test_two_columns_make_a_grid_of_cases():
    table = pd.concat([t1(30, 1, chip=c, flux=f) for c in "AB" for f in (0.1, 0.2)])
    assert cases(table, "t1") == [f"chip={c}, flux={f}" for c in "AB" for f in (0.1, 0.2)]
    assert cases(table, "t1", pool=True) == [None]
    assert cases(open_table(table, columns={"repeat": "flux"}), "t1") == ["chip=A", "chip=B"]


def test_sweeps_that_nothing_but_a_clock_tells_apart_must_agree():
    def verdict(*t1s_us):
        table = pd.concat([t1(t1_us, seed) for seed, t1_us in enumerate(t1s_us)])
        return analyze(table.assign(clock=range(len(table))), protocol="t1").rows[0].result.verdict

    assert (verdict(40, 40, 40), verdict(50, 45, 15)) == ("good", "doubtful")


@pytest.mark.parametrize(
    "columns",
    [
        lambda table: {"job": np.arange(len(table)) // 24},
        lambda table: {"failed": table["shots"] - table["survived"]},
        lambda table: {"seed": 100 + table["sequence"]},
        lambda table: {"recovery": np.random.default_rng(0).choice(list("IXYZ"), len(table))},
        lambda table: {"depth_class": table["length"] > 50},
    ],
)
def test_a_column_that_is_no_condition_splits_nothing(columns):
    table = rb(0.9995, 1)
    assert cases(table.assign(**columns(table)), "rb") == [None]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.drop(columns="sequence"),
        lambda table: table[table["sequence"] < 2].rename(columns={"sequence": "seed"}),
        lambda table: table.rename(columns={"sequence": "k"}).assign(sequence=range(len(table))),
        lambda table: table.assign(signal=table["survived"] / 500).drop(columns="survived"),
    ],
)
def test_rb_of_two_days_is_analysed_apart(change):
    table = pd.concat([rb(0.99, 1, day="mon"), rb(0.995, 2, day="tue")])
    assert_found(analyze(change(table)), "decay", {"day=mon": 0.99, "day=tue": 0.995})


def test_second_order_counts_of_two_days_are_kept_apart():
    rows = [
        (day, length, 0, prep, basis, 100, 50 + length + day)
        for day in (1, 2)
        for length in (1, 2, 4)
        for prep in (0, 1)
        for basis in "XYZ"
    ]
    table = pd.DataFrame(
        rows, columns=["day", "length", "sequence", "prep", "basis", "shots", "zeros"]
    )
    assert cases(table, "2rb") == ["day=1", "day=2"]
    with pytest.raises(InputError, match="the column 'day' tells them apart"):
        load_table(table.iloc[:19], protocol="2rb")


def test_each_interleaved_gate_meets_the_reference_of_its_day():
    table = pd.concat(
        rb(decay - 0.002 * day, day, day=day, gate=gate, interleaved=gate != "none")
        for day in (1, 2)
        for gate, decay in (("none", 0.998), ("x", 0.996), ("y", 0.99))
    )
    truths = {f"day={d}, gate={g}": F for d in (1, 2) for g, F in (("x", 0.999), ("y", 0.996))}
    assert_found(analyze(table), "F", truths)


def test_sequences_keep_their_identity_across_lengths():
    table = pd.concat([rb(0.99, 1, qubits="Q1"), rb(0.99, 2, qubits="Q2")])
    for name, is_sure in (("sequence", True), ("seed", True), ("k", False)):
        renamed = table.rename(columns={"sequence": name})
        [(labels, data)] = load_table(renamed, protocol="rb", pool=True)
        assert list(data.sequence) == list(np.repeat(np.arange(24), len(LENGTHS)))
        assert ("findings" not in labels) == is_sure


def test_a_setting_that_the_model_lacks_makes_cases():
    assert cases(pd.concat([t1(30, 1, detuning_mhz=d) for d in (0, 5)]), "t1")[1].endswith("=5")
    fringes = pd.concat([t1(30, 1, spectator=state) for state in (0, 1)])
    assert (cases(fringes, "ramsey"), cases(fringes, "zz")) == (
        ["spectator=0", "spectator=1"],
        [None],
    )
    arms = pd.concat([rb(0.99, 1, arm="reference"), rb(0.98, 2, arm="interleaved")])
    assert cases(arms, "rb") == ["arm=reference", "arm=interleaved"]
    assert cases(t1(30, 1, num_echoes=8), "echo") == ["num_echoes=8"]


@pytest.mark.parametrize(
    ("table", "protocol", "heading"),
    [
        (t1(30, 1, drive_detuning_khz=40), "echo", "drive_detuning_khz"),
        (pd.concat([t1(30, 1, other=state) for state in "ge"]), "zz", "other"),
        (rb(0.99, 1, leakage=3), "rb", "leakage"),
        (rb(0.99, 1, leaked=3, prep=0).rename(columns={"survived": "zeros"}), "2rb", "leaked"),
    ],
)
def test_a_column_that_would_change_the_model_is_refused_by_name(table, protocol, heading):
    with pytest.raises(InputError, match=f"the column '{heading}'"):
        load_table(table, protocol=protocol)


def test_update_and_compare_do_not_mix_cases(tmp_path):
    device = tmp_path / "device.toml"
    device.write_text('[qubits.Q1]\nt1 = "10 us"\nt2 = "10 us"\n')
    days = pd.concat([t1(40, 1, day=1, qubit="Q1"), t1(20, 2, day=2, qubit="Q1")])
    with pytest.raises(InputError, match="under day=1 and under day=2"):
        update(device, days, protocol="t1")
    sweep = pd.DataFrame({"delay_ns": [50, 100, 200] * 2, "F": 0.99, "F_err": 1e-4})
    with pytest.raises(InputError, match="the column 'day' tells repeated delays apart"):
        compare(sweep.assign(day=[1, 1, 1, 2, 2, 2]), device)
