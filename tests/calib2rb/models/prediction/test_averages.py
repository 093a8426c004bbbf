import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb import predict
from calib2rb.models.prediction import averages
from calib2rb.models.prediction.elements import perfect_elements, played_elements
from calib2rb.models.prediction.expected_fit import sequence_covariance
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit
from device_models.dynamics.system import build_system

DEVICE = Device(
    qubits={
        "a": Qubit(t1_ns=9000, t2_ns=12000, x90_ns=12, amplitude_error=0.02),
        "b": Qubit(t1_ns=3000, t2_ns=4000, x90_ns=12, thermal_population=0.2),
        "c": Qubit(t1_ns=800, thermal_population=0.1),
    },
    couplings=(
        Coupling(qubits=("a", "b"), zz_mhz=-0.8, cz_ns=30),
        Coupling(qubits=("a", "c"), zz_mhz=0.5),
    ),
)


def elements_of(make=played_elements, delay_ns=60, **options):
    system = build_system(DEVICE, ["a"], frame="bare", **options)
    return make(system).then(system.ptm(wait_ns=delay_ns))


def every_sequence_of_three(elements):
    """D_z, D_z² and D_x² + D_y² of all 60³ sequences."""
    group = calib2rb.design("icosahedral")
    vectors, last = averages.end_gates(elements)
    products = np.arange(60)
    for _ in range(2):
        vectors = (vectors @ elements.traceless.mT).reshape(-1, vectors.shape[-1])
        products = group.products[:, products].ravel()
    x, y, z = np.einsum("sbi,si->bs", last[products], vectors)
    return np.array([z, z**2, x**2 + y**2])


@pytest.mark.parametrize(
    ("make", "tolerance"), [(perfect_elements, 1e-12), (played_elements, 2e-4)]
)
def test_moments_with_two_relaxing_neighbours_equal_the_sum_over_all_sequences(make, tolerance):
    elements = elements_of(make, excited=["c"])
    expected = every_sequence_of_three(elements).mean(axis=1)
    found = averages.exact_curves(elements, np.array([3, 500]))[0]
    np.testing.assert_allclose(found, expected, atol=tolerance)


def test_sampled_scatter_is_near_that_of_all_sequences():
    elements = elements_of()
    expected = np.cov(every_sequence_of_three(elements))
    found = sequence_covariance(elements, np.array([3]), visibility=1, shots=10**9)[0]
    np.testing.assert_allclose(found, expected, rtol=0.3)


def test_krylov_powers_equal_matrix_powers_at_great_lengths():
    rng = np.random.default_rng(0)
    basis = rng.normal(size=(80, 80))
    rates = np.concatenate([1 - np.geomspace(1e-5, 0.2, 10), rng.uniform(-0.05, 0.05, 70)])
    matrix = basis * rates @ np.linalg.inv(basis)
    start, observable, lengths = *rng.normal(size=(2, 80)), np.array([0, 1, 7, 300, 100_000])
    expected = (observable @ basis) * np.linalg.solve(basis, start) @ rates[:, None] ** lengths
    found = averages.observed_powers(matrix.__matmul__, start, observable[None], lengths)
    np.testing.assert_allclose(found[0], expected, atol=1e-6)


def test_the_method_for_pairs_reproduces_the_exact_rates_of_one_qubit():
    elements = elements_of(delay_ns=10, neighbours="frozen")
    exact, twirled = averages.asymptotic_rates(elements), averages.twirled_rates(elements)
    np.testing.assert_allclose(1 - twirled.rates, 1 - exact.rates, rtol=0.005)


def test_the_method_for_pairs_follows_relaxing_neighbours():
    elements, lengths = elements_of(perfect_elements, excited=["b"]), np.array([1, 4, 30])
    z, z2, transverse = averages.exact_curves(elements, lengths).T
    visibility = np.exp(-60 / 9000)  # of the delay that follows the inverse
    expected = [z / visibility, *np.array([z2 + transverse, z2 - transverse / 2]) / visibility**2]
    np.testing.assert_allclose(averages.twirled_curves(elements, lengths), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("qubits", "thermal", "size"),
    [
        (["a"], 0.2, {"lengths": [1, 2, 4, 7, 12, 20, 35, 60, 100], "sequences": 200}),
        # A pair's circuits are fitted, so shots set its precision, and sequences its cost.
        (["a", "b"], 0.0, {"lengths": [1, 2, 3, 5, 8, 13], "sequences": 10, "shots": 30_000}),
    ],
)
@pytest.mark.slow
def test_simulated_runs_find_what_was_predicted(tmp_path, qubits, thermal, size):
    device = DEVICE.with_qubit("b", thermal_population=thermal).with_coupling("a", "c", zz_mhz=0)
    settings = {"shots": 1000, "frame": "bare"} | size
    tables = []
    for seed in range(3):
        sweep = calib2rb.experiment(
            device=device, qubits=qubits, delays=["40 ns"], seed=seed, **settings
        )
        run = calib2rb.plan(sweep, tmp_path / str(seed))
        acquire(run, None)
        tables.append(calib2rb.analyze(run).table)
    measured = pd.concat(tables).mean(numeric_only=True)
    predicted, idle = (
        predict(device, qubits, 40, model=model, **settings).iloc[0] for model in ("gates", "idle")
    )
    for name in "FuH":
        assert abs(measured[name] - predicted[name]) < 3 * measured[f"{name}_err"] / np.sqrt(3)
    assert abs(measured.F - idle.F) > 5 * measured.F_err
