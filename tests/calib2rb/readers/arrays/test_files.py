"""Files as labs' software writes them. All data is simulated, but that of `real_data`."""

import gzip
import io
import pickle
import sqlite3
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

from calib2rb import analyze
from calib2rb.readers.sources import open_table
from calib2rb.runs.protocols.estimate import guess_protocol, load_table
from device_models import InputError, InputWarning

DELAYS_US = np.linspace(0, 120, 41)
GROUND, EXCITED = 0.2 - 0.1j, -0.3 + 0.4j


def population(t1_us, seed=0):
    return np.exp(-DELAYS_US / t1_us) + np.random.default_rng(seed).normal(0, 0.005, 41)


def voltage(t1_us, seed=0):
    return GROUND + (EXCITED - GROUND) * population(t1_us, seed)


def assert_t1(source, truths, **options):
    rows = analyze(source, **{"protocol": "t1"} | options).rows
    assert [row.name for row in rows] == list(truths)
    for row in rows:
        found = row.estimate("T1_us")
        assert abs(found.value - truths[row.name]) < 4 * found.err < 0.1 * found.value
        assert row.result.verdict == "good"
    return rows


def quantify(points, delays_us=DELAYS_US):
    def named(values, name, units):
        return "dim_0", values, {"name": name, "long_name": f"The {name}", "units": units}

    return xr.Dataset(
        {"y0": named(points.real, "I", "V"), "y1": named(points.imag, "Q", "V")},
        {"x0": named(delays_us * 1e-6, "pause", "s")},
        {"tuid": "20260101-000000-000-abcdef", "name": "T1 of q0"},
    )


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_quantifys_names_units_and_calibration_points(tmp_path, engine):
    points = np.r_[voltage(30), GROUND, EXCITED]
    quantify(points, np.r_[DELAYS_US, 123, 126]).to_netcdf(tmp_path / "data", engine=engine)
    [row] = assert_t1(tmp_path / "data", {"": 30}, protocol=None)
    assert "2 calibration points" in " ".join(row.result.warnings)


def test_a_column_is_named_by_any_of_its_names():
    data = quantify(voltage(30))
    for delay, signal in (("x0", "y1"), ("pause", "Q"), ("The pause", "The Q")):
        table = open_table(data, columns={"delay": delay, "signal": signal})
        [(_, trace)] = load_table(table, protocol="t1")
        assert trace.delays_ns == pytest.approx(1000 * DELAYS_US)
        assert list(trace.signal) == list(data["y1"].values)
        assert not trace.calibration.any()


def test_a_sweep_that_was_cut_short_keeps_what_was_measured():
    assert_t1(quantify(np.where(DELAYS_US < 100, voltage(20), np.nan)), {"": 20})


def test_a_grid_of_qubits_and_fluxes_gives_a_row_each():
    truths = np.array([[20, 25], [30, 35]])
    signal = np.array([[voltage(t1_us, t1_us) for t1_us in row] for row in truths])
    coords = {"qubit": ["qA", "qB"], "flux": [0, 0.5], "idle_time": DELAYS_US.astype("m8[us]")}
    names = [f"{qubit}, flux={flux}" for qubit in ("qA", "qB") for flux in (0.0, 0.5)]
    assert_t1(xr.DataArray(signal, coords), dict(zip(names, truths.ravel(), strict=True)))


def test_tergites_qubits_have_coordinates_of_their_own():
    variables, coords = {}, {}
    for qubit, t1_us in (("q06", 20), ("q07", 35)):
        points, attributes = voltage(t1_us), {"qubit": qubit, "units": "NA"}
        variables[f"y{qubit}"] = (
            (f"delays{qubit}", "ReIm"),
            np.c_[points.real, points.imag],
            attributes,
        )
        coords[f"delays{qubit}"] = f"delays{qubit}", DELAYS_US * 1e-6, attributes
    assert_t1(xr.Dataset(variables, coords, {"tuid": "1"}), {"q06": 20, "q07": 35})


def test_single_shots_of_a_pair_survive_only_together():
    states = np.zeros((2, 3, 10, 2), dtype=int)
    states[:, 1, :2, 0], states[:, 1, 1:4, 1], states[1, 2, :5, 1] = 1, 1, 2
    coords = {"repeat": [0, 1], "circuit_depth": [1, 5, 9], "average": range(10)}
    data = xr.DataArray(states, coords | {"qubit": ["control", "target"]}, name="state")
    [(_, counts)] = load_table(data, protocol=guess_protocol(data))
    assert (counts.dim, list(counts.sequence)) == (4, [0, 0, 0, 1, 1, 1])
    assert counts.counts[:, 0, 0, :2].tolist() == [[n, 10 - n] for n in (10, 6, 10, 10, 6, 5)]


def test_npz_arrays_find_their_axes(tmp_path):
    path, signal = tmp_path / "t1.npz", np.array([voltage(20), voltage(35)])
    np.savez(path, taus=DELAYS_US, iq=signal.T, qubit=["a", "b"], length=40, fit=[1, 2, 3])
    assert_t1(path, {"a": 20, "b": 35}, columns={"delay_us": "taus"})
    with pytest.raises(InputError, match=r"is not a time.*--column tau_us=taus"):
        analyze(path, protocol="t1")
    np.savez(path, delay_us=DELAYS_US, signal=np.ones((41, 41)))
    with pytest.raises(InputError, match="'delay_us' fits more than one axis"):
        analyze(path, protocol="t1")


def test_single_shots_are_averaged_along_a_named_axis(tmp_path):
    shots = voltage(20) + np.random.default_rng(0).normal(0, 0.1, (500, 41))
    np.savez(tmp_path / "t1.npz", delay_us=DELAYS_US, i=shots.real, q=shots.imag)
    assert_t1(tmp_path / "t1.npz", {"": 20}, columns={"shot": "axis_0"})


def test_qibocals_records_are_keyed_by_qubit(tmp_path):
    records = {
        key: np.rec.fromarrays([1000 * DELAYS_US, population(t1_us)], names="wait,prob")
        for key, t1_us in (('"B1"', 20), ('"B2"', 35))
    }
    np.savez(tmp_path / "data.npz", **records)
    assert_t1(tmp_path / "data.npz", {"B1": 20, "B2": 35})


def test_plain_hdf5_has_a_case_for_each_folder(tmp_path):
    with h5py.File(tmp_path / "t1.h5", "w") as file:
        file["xpts"] = DELAYS_US
        file["left/avgi"], file["right/avgi"] = population(20), population(35)
    truths = {"group=left": 20, "group=right": 35}
    assert_t1(tmp_path / "t1.h5", truths, columns={"delay_us": "xpts"})


def test_columns_without_headings_go_by_number(tmp_path):
    matrix = np.c_[DELAYS_US, population(20)]
    np.savetxt(tmp_path / "bare.txt", matrix)
    np.savetxt(tmp_path / "titled.csv", matrix, delimiter=",", header="taken on 3 May")
    np.save(tmp_path / "rows.npy", matrix.T)
    for name in ("bare.txt", "titled.csv", "rows.npy"):
        [row] = assert_t1(tmp_path / name, {"": 20}, columns={"delay_us": 1, "signal": 2})
        assert row.result.curves["mean"].count() == 41
    np.savetxt(tmp_path / "marked.txt", matrix, header="delay_us signal")
    assert_t1(tmp_path / "marked.txt", {"": 20})


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_nothing_is_unpickled(tmp_path):
    path, trap = tmp_path / "t1.npz", np.array([Trap()], dtype=object)
    np.savez(path, delay_us=DELAYS_US, signal=population(20), config=trap)
    with pytest.warns(InputWarning, match="'config' left out"):
        assert_t1(path, {"": 20})
    np.save(tmp_path / "t1.npy", trap)
    with pytest.raises(InputError, match="never unpickled"):
        analyze(tmp_path / "t1.npy", protocol="t1")


def test_a_small_file_cannot_ask_for_much_memory_or_for_another_file(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    (tmp_path / "large.npy").write_bytes(header.getvalue())
    with h5py.File(tmp_path / "large.h5", "w") as file:
        file.create_dataset("signal", (10**6, 10**6), chunks=(1, 1), dtype=float)
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        file["signal"] = h5py.ExternalLink(str(tmp_path / "large.h5"), "signal")
    for name, cause in ("large.npy", "limit"), ("large.h5", "limit"), ("linked.h5", "another file"):
        with pytest.raises(InputError, match=cause):
            open_table(tmp_path / name)


def _labber(path):
    with h5py.File(path, "w") as file:
        file["Step list"], file["Channels"] = [0], [0]


def _sqlite(path):
    connection = sqlite3.connect(path)
    connection.execute("create table runs (delay)")
    connection.close()


def _zip(path, member):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, "delay,signal")


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda path: scipy.io.savemat(path, {"delay": DELAYS_US}, appendmat=False), "a MATLAB"),
        (lambda path: path.write_bytes(pickle.dumps(Trap())), "a Python pickle"),
        (lambda path: path.write_bytes(b"PAR1\x15\x04" + bytes(40)), "a Parquet file"),
        (lambda path: path.write_bytes(gzip.compress(b"delay,signal")), "a gzip archive"),
        (lambda path: _zip(path, "t1.csv"), "a ZIP archive"),
        (lambda path: _zip(path, "content.xml"), "an OpenDocument file"),
        (lambda path: path.write_bytes(bytes(range(256)) + bytes(999)), "a binary file of an un"),
        (_labber, "a Labber log"),
        (_sqlite, "an SQLite database"),
    ],
)
def test_a_format_that_is_not_read_is_called_by_its_name(tmp_path, write, name):
    write(tmp_path / "data.csv")
    with pytest.raises(InputError, match=f"this is {name}"):
        open_table(tmp_path / "data.csv")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    quantify(voltage(30)).to_netcdf(tmp_path / "data.nc", engine="scipy")
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"needs xarray; install it with .*calib2rb\[xarray\]"):
        open_table(tmp_path / "data.nc")


def test_quantifys_own_file_gives_its_published_t1_from_the_magnitude_alone(real_data):
    [row] = analyze(real_data / "quantify" / "t1.hdf5").rows
    assert row.estimate("T1_us").value == pytest.approx(12.9, abs=0.1)
    [row] = analyze(real_data / "quantify" / "t1.hdf5", columns={"phase": None}).rows
    assert row.estimate("T1_us").value == pytest.approx(10.7, abs=0.1)


@pytest.mark.slow
def test_a_damaged_hdf5_file_cannot_hang_the_reader(tmp_path, monkeypatch):
    """HDF5's library never leaves a heap of texts in which one has the number and the size 0."""
    monkeypatch.setattr("calib2rb.readers.arrays.files.CPU_SECONDS", 2)
    with h5py.File(tmp_path / "t1.h5", "w") as file:
        file["qubit"] = "Q1"
    content = bytearray((tmp_path / "t1.h5").read_bytes())
    first_text = content.index(b"GCOL") + 16
    content[first_text : first_text + 16] = bytes(16)
    (tmp_path / "t1.h5").write_bytes(content)
    with pytest.raises(InputError, match="not a readable HDF5 file"):
        open_table(tmp_path / "t1.h5")
