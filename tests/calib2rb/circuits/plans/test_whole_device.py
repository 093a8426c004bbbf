import warnings

import networkx as nx
import pytest

import calib2rb
from calib2rb.circuits.plans.points import layers_of
from device_models import Coupling, Device, InputError, InputWarning, Qubit

GOOD = Qubit(t1_ns=1e5, t2_ns=1e5, x90_ns=30, assumptions=("T2 was guessed",))
DEVICE = Device(
    qubits=dict.fromkeys("abcd", GOOD)
    | {"dead": Qubit(x90_ns=30), "off": Qubit(t1_ns=1e5, t2_ns=1e5, working=False)},
    couplings=(
        *(Coupling(qubits=pair, cz_ns=60) for pair in [("a", "b"), ("c", "b"), ("a", "dead")]),
        Coupling(qubits=("c", "d")),
    ),
)


@pytest.mark.parametrize(
    ("graph", "fewest"),
    [
        (nx.grid_2d_graph(11, 10), 4),
        (nx.hexagonal_lattice_graph(6, 7), 3),
        (nx.complete_bipartite_graph(7, 7), 7),
        (nx.triangular_lattice_graph(6, 8), 6),
        (nx.complete_graph(8), 7),
        (nx.complete_graph(7), 7),
        (nx.cycle_graph(5), 3),
        (nx.petersen_graph(), 4),
    ],
)
def test_layers_are_as_few_as_the_chromatic_index(graph, fewest):
    pairs = [(str(a), str(b)) for a, b in graph.edges]
    layers = layers_of(pairs)
    assert len(layers) == fewest
    assert sorted(pair for layer in layers for pair in layer) == sorted(pairs)
    assert all(len({q for pair in layer for q in pair}) == 2 * len(layer) for layer in layers)


@pytest.mark.slow
def test_all_skips_what_is_dead_and_warns_once_for_each_cause(tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        size = {"lengths": [1, 10, 100], "sequences": 2}
        calib2rb.run(calib2rb.experiment(device=DEVICE, qubits="all", **size), tmp_path)
    assert [str(each.message) for each in caught] == [
        "Skipped dead: no T1 or no T2 was measured.",
        "Skipped off: marked as not working.",
        "device: qubit 'a', 'b', 'c', 'd': T2 was guessed",
    ]
    stored = calib2rb.open_run(tmp_path).experiment
    assert stored.groups == (("a",), ("b",), ("c",), ("d",))
    assert list(stored.skipped) == [("dead",), ("off",)]
    assert stored.assumptions == {"T2 was guessed": ("a", "b", "c", "d")}


def test_pairs_play_in_layers(tmp_path):
    with pytest.warns(InputWarning) as caught:
        settings = calib2rb.experiment(device=DEVICE, qubits="pairs", lengths=[1, 2], sequences=1)
    assert "Skipped c-d: no calibrated two-qubit gate." in [str(each.message) for each in caught]
    calib2rb.plan(settings, tmp_path)
    plan = calib2rb.open_run(tmp_path).plan
    assert sorted(point.groups for point in plan.points) == [(("a", "b"),), (("c", "b"),)]
    assert plan.register == ("a", "b", "c")


def test_a_whole_device_needs_a_device_that_works():
    with pytest.raises(InputError, match='qubits = "all": needs a device'):
        calib2rb.experiment(qubits="all")
    with pytest.raises(InputError, match="has none that work: it has no couplings"):
        calib2rb.experiment(qubits="pairs", device=Device(qubits={"a": GOOD}))
