"""Every parser gives a result or one clear message, whatever is done to a valid input.

A longer hunt: FUZZ_EXAMPLES=2000 pytest tests/test_fuzzing.py
"""

import copy
import io
import json
import os
import re
import warnings
import zipfile
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import calib2rb
from calib2rb.readers.sources import open_table
from calib2rb.readers.tables.qubit_labels import read_label
from calib2rb.runs.protocols.estimate import guess_protocol, load_table
from calib2rb.runs.protocols.protocol import protocols
from device_models import InputError, load_device
from device_models._io.units import parse_frequency_mhz, parse_time_ns

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # the inputs are small, and shrinking a failure takes minutes
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)

WORDS = st.sampled_from(
    [
        *("", " ", "0", "1", "-1", "2", "0.5", "1e-320", "1e29", "1e400", "9" * 5000, "nan", "inf"),
        *("1,5", "٣", "²", "1 us", "0 ns", "1e300 s", "1e-300 ns", "5 GHz", "(1+2j)", "nanj", "x"),
        *(
            '"',
            "\n",
            "\0",
            "\x1b[2J",
            "#",
            "(",
            "((1, 2)",
            "0-1",
            "q(4, 5)",
            "Q1",
            "Q2",
            "all",
            ".",
        ),
        *("cal", "total", "true", "length", "delay", "signal", "qubits", "dim", "case", "protocol"),
        *("shots", "unit", "role", "repeat", "sequence", "pair", "purity", "arm", "t1", "zz", "rb"),
        "0001-01-01",
    ]
) | st.text(max_size=5)
NUMBERS = st.sampled_from([0, 1, -1, 2, 10**9, 2**63, 10**400, 0.5, 1e-320, 1e308, np.nan, np.inf])
VALUES = st.recursive(
    WORDS | NUMBERS | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=3,
)


@contextmanager
def result_or_message():
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        message = str(error)
        assert 0 < len(message) < 2000


def mangled_text(data, text):
    """With some cells or separators replaced, and some lines repeated or lost."""
    pieces = re.split(r"([,\n])", text)
    for _ in range(data.draw(st.integers(0, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(WORDS)
    header, *lines = "".join(pieces).split("\n")
    cut = data.draw(st.integers(0, len(lines)))
    lines = data.draw(st.sampled_from([lines, lines[:cut], lines + lines[cut:]]))
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]))
    return "\n".join([header, *lines]).encode(encoding, errors="replace")


def mangled_bytes(data, content):
    content = bytearray(content)
    for _ in range(data.draw(st.integers(1, 3))):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    return bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])


def mangled_document(data, document):
    """With some values anywhere in it replaced or removed."""

    def places(node):
        for key in range(len(node)) if isinstance(node, list) else node:
            yield node, key
            if isinstance(node[key], list | dict):
                yield from places(node[key])

    document = copy.deepcopy(document)
    for _ in range(data.draw(st.integers(1, 2))):
        if found := list(places(document)):
            node, key = found[data.draw(st.integers(0, len(found) - 1))]
            if data.draw(st.integers(0, 4)):
                node[key] = data.draw(WORDS | NUMBERS | VALUES)
            else:
                del node[key]
    return document


def read_every_way(source, **options):
    with result_or_message():
        table = open_table(source, **options)
        for protocol in protocols():
            with result_or_message():
                assert load_table(table, protocol=protocol)
        guess_protocol(table)


TABLES = [
    "day,qubits,length,sequence,shots,survived,leaked,gate\n"
    + "".join(f"{d},0-1,{m},0,100,{99 - m},0,x\n" for d in (1, 2) for m in (1, 5, 20)),
    "qubit,delay_ns,length,sequence,prep,basis,shots,zeros,order\n"
    + "".join(f"Q1,60,{m},0,{p},Z,100,{90 - m},1\n" for p in (0, 1) for m in (1, 5)),
    "qubit,delay,unit,signal,signal_error,spectator,detuning_khz,role,repeat\n"
    + "".join(f"3,{t},us,0.{9 - t},0.01,{s},50,data,0\n" for s in (0, 1) for t in (0, 1, 2)),
    "length,x,y,z,purity,i,q,n_qubits\n1,0.1,0.2,0.9,0.86,1,2,1\n9,0.1,0.2,0.7,0.54,2,1,1\n",
]


@seeded
@given(st.data(), st.sampled_from(TABLES))
def test_text_tables(tmp_path, data, text):
    (tmp_path / "table.csv").write_bytes(mangled_text(data, text))
    columns = data.draw(st.none() | st.dictionaries(WORDS, WORDS | st.integers(0, 3), max_size=2))
    dim = data.draw(st.sampled_from([None, None, None, 2, 3, 4, 0, "4"]))
    read_every_way(tmp_path / "table.csv")
    read_every_way(tmp_path / "table.csv", columns=columns, dim=dim)


@seeded
@given(st.data(), st.sampled_from(TABLES))
def test_data_frames(data, text):
    cells = mangled_document(data, pd.read_csv(io.StringIO(text)).to_dict("list"))
    lists = {key: value if isinstance(value, list) else [value] for key, value in cells.items()}
    read_every_way(pd.DataFrame({key: pd.Series(v, dtype=object) for key, v in lists.items()}))


@seeded
@given(st.data())
def test_workbooks(tmp_path, data):
    book = io.BytesIO()
    pd.read_csv(io.StringIO(TABLES[0])).to_excel(book, index=False)
    victim = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]))
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(tmp_path / "table.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, mangled_bytes(data, old.read(name)) if name == victim else old.read(name)
            )
    read_every_way(tmp_path / "table.xlsx")


NAMES = st.sampled_from(
    [
        *("delay_us", "wait", "length", "signal", "state", "i", "q", "shots", "shot", "qubit"),
        *("role", "ReIm", "average", "x0", "y0"),
    ]
)
KINDS = st.sampled_from(["f8", ">f4", "f2", "i8", "?", "c16", "U3", "S3", "m8[us]", "M8[s]"])


def array_of(data, shape):
    kind = data.draw(KINDS | st.just("f8"))
    values = np.arange(np.prod(shape, dtype=int)).reshape(shape) % data.draw(
        st.sampled_from([2, 99])
    )
    return np.asarray(values).astype(kind)


@seeded
@given(st.data())
def test_numpy_files(tmp_path, data):
    shapes = st.lists(st.sampled_from([4, 4, 4, 2, 1, 0]), max_size=3).map(tuple)
    arrays = {"delay_us": np.arange(4.0), "signal": np.ones(4)}
    arrays |= {
        name: array_of(data, data.draw(shapes)) for name in data.draw(st.lists(NAMES, max_size=4))
    }
    if data.draw(st.booleans()):
        key = data.draw(st.sampled_from(['"B1"', '[0, 1, "X"]', "[]", "{}", "a"]))
        arrays[key] = np.zeros(data.draw(shapes), [("wait", "f8"), ("prob", data.draw(KINDS))])
    np.savez(tmp_path / "data.npz", **arrays)
    read_every_way(tmp_path / "data.npz")
    np.save(tmp_path / "data.npy", array_of(data, data.draw(shapes)))
    for name in ("data.npz", "data.npy"):
        read_every_way(tmp_path / name, columns={"delay_us": 1})
        (tmp_path / name).write_bytes(mangled_bytes(data, (tmp_path / name).read_bytes()))
        read_every_way(tmp_path / name)


@seeded
@given(st.data())
def test_xarray_data_sets(tmp_path, data):
    sizes = {"delay_us": 13} | data.draw(st.dictionaries(NAMES, st.integers(0, 3), max_size=2))
    variables = {}
    for name in dict.fromkeys([*sizes, "signal", *data.draw(st.lists(NAMES, max_size=3))]):
        axes = [name] if name in sizes else data.draw(st.permutations(list(sizes)))
        axes = axes[: data.draw(st.sampled_from([3, 3, 1, 0])) or name in sizes]
        keys = st.sampled_from(["name", "long_name", "units", "qubit", "element"])
        attributes = data.draw(st.dictionaries(keys, WORDS | NAMES | NUMBERS, max_size=2))
        variables[name] = axes, array_of(data, tuple(sizes[axis] for axis in axes)), attributes
    try:
        dataset = xr.Dataset(variables, attrs=data.draw(st.sampled_from([{}, {"tuid": "1"}])))
    except (NotImplementedError, ValueError):  # pandas has no index of some kinds
        dataset = xr.Dataset()
    read_every_way(dataset)
    stored = xr.Dataset({"signal": ("delay_us", np.ones(3))}, {"delay_us": [0.0, 1, 2]})
    (tmp_path / "data.nc").write_bytes(mangled_bytes(data, stored.to_netcdf(engine="scipy")))
    read_every_way(tmp_path / "data.nc")


def _encoded(name, **settings):
    kind = {"__type__": "type", "__value__": {"name": name}}
    return {"__type__": "object", "__value__": {"class": kind, "settings": settings}}


def _experiment_data(kind, key, values):
    circuits = [
        {"counts": {"0": 9, "1": 1}, "metadata": {"xval": x, key: value}}
        for x in (1, 2)
        for value in values
    ]
    about = {"experiment_type": kind, "backend": "aer", "metadata": {"physical_qubits": [0]}}
    return _encoded(
        "ExperimentData",
        _db_data=about,
        _result_data={"_container": circuits},
        _experiment=_encoded(kind, kwargs={}, experiment_options={"num_rotations": 3}),
    )


DOCUMENTS = [
    {"shots": 9, **{key: {"0, 1": {"2": {"0": 8}}} for key in ("survival", "leakage_postselect")}},
    _experiment_data("InterleavedRB", "interleaved", (False, True)),
    _experiment_data("ZZRamsey", "series", "01"),
]


@seeded
@given(st.data(), st.sampled_from(DOCUMENTS))
def test_json_tables(tmp_path, data, document):
    (tmp_path / "data.json").write_text(json.dumps(mangled_document(data, document)))
    read_every_way(tmp_path / "data.json")


@seeded
@given(st.lists(WORDS | st.sampled_from("()[]_-, q"), max_size=6).map("".join))
def test_labels_and_units(text):
    assert all(isinstance(name, str) for name in read_label(text).names)
    for parse in (parse_time_ns, parse_frequency_mhz):
        with result_or_message():
            assert np.isfinite(parse(text))


QUBIT = {"t1": "10 us", "t_phi": "9 us", "frequency": "5 GHz", "anharmonicity": "-0.3 GHz"}
DEVICE = {
    "qubits": {
        "Q1": QUBIT | {"readout_error": [0.01, 0.05], "x90_duration": "20 ns"},
        "Q2": QUBIT | {"frequency": "5.1 GHz", "thermal_population": 0.01},
    },
    "couplings": [{"qubits": ["Q1", "Q2"], "exchange": "2 MHz"}],
}


def _ibm(**values):
    return [{"name": name, "value": v, "unit": unit} for name, (v, unit) in values.items()]


def _google(name, value, *targets):
    return {"name": name, "targets": list(targets), "values": [{"doubleVal": value}]}


_GATE = _ibm(gate_error=(0.01, ""), gate_length=(30, "ns"))
VENDORS = [
    {
        "qubits": [_ibm(T1=(90, "us"), T2=(80, "us"), readout_error=(0.01, "")) for _ in "01"],
        "gates": [
            {"gate": "sx", "qubits": [0], "parameters": _GATE},
            {"gate": "cz", "qubits": [0, 1], "parameters": copy.deepcopy(_GATE)},
        ],
        "general": _ibm(zz_01=(1e-5, "GHz")),
    },
    {
        "metrics": {
            "metrics": [
                _google("single_qubit_idle_t1_micros", 20, "4_5"),
                _google("single_qubit_rb_incoherent_error_per_gate", 0.001, "4_5"),
                _google("single_qubit_rb_pauli_error_per_gate", 0.001, "4_6"),
                _google("two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle", 0.01, "4_5", "4_6"),
            ]
        }
    },
]
IBM_CSV = (
    "timestamp,Qubit,T1 (us),T2 (us),Readout error,√x (sx) error,CZ error,Gate length (ns)\n"
    "2026-01-01,0,90,80,0.01,0.001,1:0.01,1:60\n2026-01-01,1,70,60,0.02,0.001,0:0.01,0:60\n"
)


@seeded
@given(st.data())
def test_device_files(tmp_path, data):
    contents = {
        "device.toml": tomli_w.dumps(mangled_document(data, DEVICE)).encode(),
        "device.txt": mangled_bytes(data, tomli_w.dumps(DEVICE).encode()),
        "ibm.json": json.dumps(mangled_document(data, VENDORS[0])).encode(),
        "google.json": json.dumps(mangled_document(data, VENDORS[1])).encode(),
        "ibm.csv": mangled_text(data, IBM_CSV),
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
        with result_or_message():
            assert load_device(tmp_path / name).qubits


COMMON = {"device": "device.toml", "qubits": ["Q1"], "delays": ["60 ns"], "shots": 100, "seed": 1}
EXPERIMENTS = [
    COMMON | {"protocol": "2rb", "lengths": [1, 5], "sequences": 3, "frame": "bare"},
    COMMON | {"protocol": "interleaved", "gate": "x90", "order": 2, "pilot": "earlier"},
    COMMON | {"protocol": "zz", "qubits": ["Q1", "Q2"], "detuning": "1 MHz", "echo": True},
    COMMON | {"cases": [{"name": "a", "excited": ["Q2"]}], "simulation": {"device": "device.toml"}},
]


@seeded
@given(st.data(), st.sampled_from(EXPERIMENTS))
def test_experiment_files(tmp_path, data, document):
    (tmp_path / "device.toml").write_text(tomli_w.dumps(DEVICE))
    (tmp_path / "experiment.toml").write_text(tomli_w.dumps(mangled_document(data, document)))
    with result_or_message():
        assert calib2rb.load_experiment(tmp_path / "experiment.toml").protocol in protocols()


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    size = {"lengths": [1, 2], "sequences": 2, "shots": 10}
    experiment = calib2rb.experiment(protocol="rb", qubits=["Q1"], **size)
    return calib2rb.plan(experiment, tmp_path_factory.mktemp("fuzzing") / "run")


@seeded
@given(st.data(), st.booleans())
def test_counts(planned, tmp_path, data, more_shots):
    rows = "".join(f"{planned.plan_id}-{i // 2},{i % 2},5\n" for i in range(4))
    (tmp_path / "counts.csv").write_bytes(mangled_text(data, f"circuit,outcome,count\n{rows}"))
    with result_or_message():
        assert (
            calib2rb.ingest(planned, tmp_path / "counts.csv", more_shots=more_shots).new_shots >= 0
        )
    for batch in (planned.path / "counts").glob("*"):
        batch.unlink()


def test_the_inputs_are_valid_before_they_are_mangled(tmp_path):
    def saved(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    for name, texts in ("table.csv", TABLES), ("table.json", map(json.dumps, DOCUMENTS)):
        for text in texts:
            assert load_table(saved(name, text), protocol=guess_protocol(tmp_path / name))
    assert load_device(saved("device.toml", tomli_w.dumps(DEVICE))).couplings
    assert load_device(saved("ibm.csv", IBM_CSV)).couplings
    assert all(load_device(saved("vendor.json", json.dumps(each))).couplings for each in VENDORS)
    for each in EXPERIMENTS:
        assert calib2rb.load_experiment(saved("experiment.toml", tomli_w.dumps(each))).device


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.toml", "a." * 20_000 + "a = 1", "line 1: a key or a number is far too long"),
        ("a.toml", '"\\"".' * 20_000 + "a = 1", "line 1: a key or a number is far too long"),
        ("a.toml", "\nname = 0x" + "f" * 9_000, "line 2: a key or a number is far too long"),
        ("a.toml", "k" * 9_000 + " = 1", "^.{,500}$"),
        ("a.json", '{"qubits": "\\ud800"}', "not valid JSON.*surrogates"),
    ],
    ids=["dots", "quoted dots", "hexadecimal", "key", "surrogate"],
)
def test_what_longer_hunts_have_found(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load_device(tmp_path / name)
