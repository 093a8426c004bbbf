import numpy as np
import pytest

from calib2rb.runs.protocols.estimate import guess_protocol, load_table
from device_models import InputError, InputWarning

RB = """qubits,length,sequence,shots,survived,leaked,order
0-1,2,0,100,99,0,3
2-3,2,0,100,98,1,2
"(0, 1)",8,0,100,90,2,1
"""
SECOND_ORDER = """qubits,delay_ns,length,sequence,prep,basis,shots,zeros
Q1,60,4,a,1,z,100,7
Q1,60,4,a,0,X,100,55
q1,60,1,a,0,Z,100,95
Q1,140,4,a,0,Z,50,40
"""


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


def test_second_order_rows_land_in_their_circuits(saved):
    (labels, data), (later, _) = load_table(saved(SECOND_ORDER), protocol="2rb")
    assert (labels, later["delay_ns"]) == ({"qubits": ("Q1",), "delay_ns": 60}, 140)
    assert (data.bases, list(data.lengths)) == (("X", "Z"), [1, 4])
    assert data.counts[0].tolist() == [[[0, 0], [95, 5]], [[0, 0], [0, 0]]]
    assert data.counts[1].tolist() == [[[55, 45], [0, 0]], [[0, 0], [7, 93]]]


def test_the_optional_columns_may_be_absent(saved):
    path = saved("length,sequence,prep,shots,zeros\n1,0,0,10,9\n")
    [(labels, data)] = load_table(path, protocol="2rb")
    assert (labels, data.bases) == ({"qubits": (), "delay_ns": None}, ("Z",))


def test_pairs_are_kept_apart_unless_pooled(saved):
    (labels, data), _ = load_table(saved(RB), protocol="rb")
    assert (labels["qubits"], data.dim) == (("0", "1"), 4)
    assert data.counts[:, 0, 0].tolist() == [[99, 1, 0, 0], [90, 10, 0, 0]]
    assert (list(data.leaked), list(data.order)) == ([0, 2], [3, 1])
    [(labels, pooled)] = load_table(saved(RB), protocol="rb", pool=True)
    assert (labels["qubits"], list(pooled.lengths)) == (("0", "1", "2", "3"), [2, 2, 8])


def test_a_hyphen_in_one_name_makes_no_pair(saved):
    [(labels, data)] = load_table(saved("qubit,length,shots,survived\nq-1,1,9,9\n"), protocol="rb")
    assert (labels["qubits"], data.dim) == (("q-1",), 2)


def test_a_copied_row_counts_once(saved):
    with pytest.warns(InputWarning, match="row 5"):
        (_, data), _ = load_table(saved(RB + RB.splitlines()[1]), protocol="rb")
    assert data.counts.sum() == 200


@pytest.mark.parametrize(
    ("text", "protocol", "message"),
    [
        (RB.replace(",98,", ",101,"), "rb", "row 3: survived is 101, more than the 100 shots"),
        (RB.replace(",98,", ",-1,"), "rb", "row 3: survived '-1' is negative"),
        (RB.replace(",98,", ",nan,"), "rb", "row 3: survived 'nan' is not a number"),
        (RB.replace(",8,", ",2,"), "rb", "row 4: the same circuit has other counts in row 2"),
        (RB.replace("2-3", "03-Feb"), "rb", "row 3: .* date"),
        (RB.replace("2-3", "2"), "rb", "row 3: single qubits and pairs cannot be pooled"),
        (RB, "2rb", "no column 'zeros'"),
        (RB, "interleaved", "needs a column 'arm'"),
        (SECOND_ORDER.replace("a,1,", "a,2,"), "2rb", "row 2: prep is 2"),
        (SECOND_ORDER.replace(",X,", ",W,"), "2rb", "row 3: basis 'W' is none of x, y, z"),
        ("delay_ns,shots,ones\n0,10,11\n", "t1", "row 2: ones is 11"),
        ("delay_ns,volts\n0,1\n", "t1", "there is no signal"),
    ],
)
def test_impossible_tables_are_refused(saved, text, protocol, message):
    with pytest.raises(InputError, match=message):
        load_table(saved(text), protocol=protocol, pool=True)


def test_interleaved_arms_come_from_one_table_or_two(saved):
    header = "length,sequence,shots,survived"
    both = saved(f"{header},arm\n4,0,100,80,Interleaved\n4,0,100,90,reference\n")
    reference, gate = saved(f"{header}\n4,0,100,90\n", "a"), saved(f"{header}\n4,0,100,80\n", "b")
    for [(_, arms)] in (
        load_table(both, protocol="interleaved"),
        load_table(gate, protocol="interleaved", reference=reference),
    ):
        assert [arm.counts[0, 0, 0, 0] for arm in arms] == [90, 80]


def test_a_trace_keeps_its_settings(saved):
    text = (
        "delay (us),shots,zeros,flipped,spectator,detuning_MHz\n1,10,2,yes,1,0.5\n2,10,5,no,0,0\n"
    )
    [(_, trace)] = load_table(saved(text), protocol="zz")
    assert (list(trace.delays_ns), list(trace.signal)) == ([1000, 2000], [0.8, 0.5])
    assert (list(trace.flipped), list(trace.spectator)) == ([True, False], [1, 0])
    assert list(trace.detuning_khz) == [-500, 0]  # a raised oscillator leaves the qubit below it


def test_shots_set_the_noise_only_of_a_counted_signal(saved):
    for signal, is_counted in ((0.25, True), (0.0123, False), (7, False)):
        [(_, trace)] = load_table(saved(f"delay_ns,signal,shots\n0,{signal},100\n"), protocol="t1")
        assert (trace.shots is not None) == is_counted


def test_averaged_iq_is_projected_without_its_calibration_points(saved):
    path = saved("length,i,q,role\n1,3,4,data\n2,6,8,data\n2.5,0,9,cal0\n")
    with pytest.warns(InputWarning, match="calibration points"):
        [(_, decay)] = load_table(path, protocol="rb")
    assert np.abs(decay.signal) == pytest.approx([5, 10])


def test_the_protocol_is_recognised_only_where_the_columns_tell(saved):
    texts = [RB, SECOND_ORDER, "length,purity", "length,shots,arm", "delay,signal,spectator_state"]
    found = [guess_protocol(saved(text + "\n1")) for text in texts]
    assert found == ["rb", "2rb", "unitarity", "interleaved", "zz"]
    with pytest.raises(InputError, match="name the protocol"):
        guess_protocol(saved("delay,signal\n1,1"))


@pytest.mark.parametrize("name", ["H2-2_2024_12_06_SQ_RB", "H2-2_2024_12_06_TQ_RB"])
def test_quantinuums_json_holds_the_counts_of_its_csv(real_data, name):
    from_json, from_csv = (
        load_table(real_data / "quantinuum" / f"{name}.{suffix}", protocol="rb")
        for suffix in ("json", "csv")
    )
    for (labels, data), (same_labels, same) in zip(from_json, from_csv, strict=True):
        assert labels == same_labels
        assert np.array_equal(data.counts, same.counts)
        assert data.leaked.sum() > 0


def test_another_kind_of_object_is_named():
    with pytest.raises(InputError, match=r"a table is a path, a pandas DataFrame, .* not list"):
        load_table([1, 2], protocol="rb")
