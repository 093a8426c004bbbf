import numpy as np
import pytest
from scipy.stats import unitary_group

from calib2rb import Estimate, Result, estimate, simulate_counts
from calib2rb.analysis.rb.interleaved import estimate_gate, gate_decay_bounds
from device_models import Channel, depolarizing, e1, e2, rotation

T_GATE = np.diag([1, np.exp(0.25j * np.pi)])
CZ = np.diag([1, 1, 1, -1])
LENGTHS = [1, 2, 4, 7, 12, 20, 35, 60]


def arms(reference, gate, noise, protocol, sequences=60):
    settings = {"lengths": LENGTHS, "sequences": sequences, "shots": 500, "protocol": protocol}
    settings["readout_error"] = (0.03, 0.08)
    return (
        simulate_counts(reference, seed=0, **settings),
        simulate_counts(reference, seed=1, gate=gate, gate_noise=noise, **settings),
    )


def bounds(result):
    return result.details["F_bound_low"], result.details["F_bound_high"]


@pytest.mark.parametrize("protocol", ["rb", "2rb"])
@pytest.mark.parametrize(("gate", "noise"), [(T_GATE, e1(0.02, 0.7)), (CZ, e2(0.02, 0.7))])
def test_recovers_the_gate_beside_a_depolarising_reference(protocol, gate, noise):
    reference = depolarizing(0.01, len(gate) // 2)
    result = estimate(arms(reference, gate, noise, protocol), protocol="interleaved")
    truths = {"F": noise.F, "F_reference": reference.F, "F_interleaved": reference.then(noise).F}
    if protocol == "2rb":
        truths |= {"u": noise.u, "H": noise.H}
        errors = [result.estimates[name].err for name in "FuH"]
        assert np.sqrt(result.covariance.diagonal()) == pytest.approx(errors, rel=0.05)
    assert result.verdict == "good"
    for name, truth in truths.items():
        found = result.estimates[name]
        assert found.err < 0.1 * (1 - truth)
        assert found.value == pytest.approx(truth, abs=3 * found.err)
    assert result.curves["curve"].str.endswith((", reference", ", interleaved")).all()


@pytest.mark.parametrize("qubits", [1, 2])
def test_exact_arms_that_turn_about_different_axes_give_the_gates_own_figures(qubits):
    reference = rotation("Z" * qubits, 0.06).then(depolarizing(0.05, qubits))
    noise = rotation("X".ljust(qubits, "I"), 0.04).then(depolarizing(0.1, qubits))

    def figures(channel):
        coherent = (1 - 1 / channel.dim) * (np.sqrt(channel.u) - channel.f)
        values = {name: getattr(channel, name) for name in ("F", "u", "H", "H_unital")}
        return values | {"decay": channel.f, "coherent_error": coherent}

    exact = [
        Result(estimates={name: Estimate.symmetric(x, 1e-9) for name, x in figures(arm).items()})
        for arm in (reference, reference.then(noise))
    ]
    found, truth = estimate_gate(*exact, noise.dim).estimates, figures(noise)
    # The turns add in quadrature, up to their squares.
    assert 1 - found["H"].value == pytest.approx(1 - truth["H"], rel=0.01)
    assert found["coherent_error"].value == pytest.approx(truth["coherent_error"], rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_hold_where_coherent_errors_add_or_cancel(sign):
    reference = rotation("Z", 0.1).then(depolarizing(0.01))
    noise = rotation("Z", sign * 0.25).then(depolarizing(0.005))
    widths = []
    for protocol in ("rb", "2rb"):
        result = estimate(arms(reference, T_GATE, noise, protocol, 200), protocol="interleaved")
        F, (low, high) = result.estimates["F"], bounds(result)
        assert abs(F.value - noise.F) > 5 * F.err  # the plain quotient is wrong here
        assert low < noise.F < high
        assert "may lie anywhere" in result.warnings[-1]
        widths.append(high - low)
    assert widths[1] < widths[0] / 2


def test_a_unitarity_run_of_the_reference_narrows_the_bounds():
    reference, noise = e1(0.02, 0), e1(0.02, 1)
    data = arms(reference, T_GATE, noise, "rb", 200)
    purity = simulate_counts(
        reference, protocol="unitarity", lengths=LENGTHS, sequences=200, shots=500, seed=2
    )
    wide = bounds(estimate(data, protocol="interleaved"))
    narrow = bounds(estimate(data, protocol="interleaved", unitarity=purity))
    assert narrow[0] < noise.F < narrow[1]
    assert np.ptp(narrow) < np.ptp(wide) / 3


@pytest.mark.parametrize("dim", [2, 4])
def test_the_inequality_holds_for_random_channels(dim):
    rng = np.random.default_rng(0)

    def channel():
        kraus = unitary_group.rvs(2 * dim, random_state=rng)[:, :dim].reshape(2, dim, dim)
        share = rng.uniform()
        return Channel.from_kraus([np.sqrt(1 - share) * np.eye(dim), *np.sqrt(share) * kraus])

    for _ in range(100):
        first, gate = channel(), channel()
        low, high = gate_decay_bounds(*np.array([first.f, first.u, first.then(gate).f, gate.u]))
        assert low <= gate.f <= high


def test_rotations_about_one_axis_come_close_to_the_bounds():
    first = rotation("X", 0.05)
    for angle, end in ((0.1, 1), (-0.15, 0)):
        gate = rotation("X", angle)
        reached = gate_decay_bounds(*np.array([first.f, 1, first.then(gate).f, 1]))[end]
        assert 1 - reached == pytest.approx(1 - gate.f, rel=0.01)


def test_swapped_arms_are_doubtful():
    data = arms(e1(0.02, 0), T_GATE, e1(0.02, 0), "rb")
    result = estimate(data[::-1], protocol="interleaved")
    assert result.verdict == "doubtful"
    assert "arms are swapped" in result.warnings[0]
