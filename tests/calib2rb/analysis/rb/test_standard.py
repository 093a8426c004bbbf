from dataclasses import replace

import numpy as np
import pytest

from calib2rb import SequenceCounts, estimate, simulate_counts
from calib2rb.core.data import AveragedDecay
from calib2rb.runs.protocols.estimate import load_table
from device_models import InputError, depolarizing, e1, e2

LENGTHS = [1, 2, 4, 7, 12, 20, 35, 60, 110]
NOISE = e1(0.02, 0.5)


def simulated(noise=NOISE, seed=0, **settings):
    settings = {"lengths": LENGTHS, "sequences": 30, "shots": 300, **settings}
    return simulate_counts(noise, protocol="rb", seed=seed, **settings)


def from_zero(data):
    return replace(data, counts=data.counts[:, :1])


def says(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("noise", "design"), [(NOISE, "clifford"), (NOISE, "icosahedral"), (e2(0.02, 0.5), "clifford")]
)
def test_recovers_the_fidelity_under_uneven_readout(noise, design):
    data = simulated(noise, design=design, readout_error=(0.01, 0.12), thermal_population=0.03)
    result = estimate(data, protocol="rb", gates_per_clifford=1.5)
    found, dim = result.estimates, noise.dim
    assert result.verdict == "good"
    assert result.details["asymptote"] == "fixed"
    assert found["F"].err < 0.05 * (1 - noise.F)
    assert found["F"].value == pytest.approx(noise.F, abs=3 * found["F"].err)
    assert found["error_per_clifford"].value == pytest.approx(1 - found["F"].value)
    gate_decay = 1 - found["error_per_gate"].value * dim / (dim - 1)
    assert gate_decay**1.5 == pytest.approx(found["decay"].value)


def test_intervals_cover_and_errors_match_the_scatter():
    results = [estimate(simulated(seed=seed, shots=30), protocol="rb") for seed in range(80)]
    found = [result.estimates["F"] for result in results]
    # 95% coverage gives fewer than 70 of 80 with a probability of 0.2%.
    assert sum(F.low <= NOISE.F <= F.high for F in found) >= 70
    assert np.std([(F.value - NOISE.F) / F.err for F in found]) == pytest.approx(1, abs=0.25)
    assert sum(result.verdict != "good" for result in results) < 8


def test_one_preparation_frees_the_asymptote_that_readout_moves():
    data = from_zero(simulated(readout_error=(0.01, 0.15), sequences=60))
    result = estimate(data, protocol="rb")
    F = result.estimates["F"]
    assert result.details["asymptote"] == "free"
    assert result.details["asymptote_value"] == pytest.approx(0.57, abs=0.015)
    assert F.value == pytest.approx(NOISE.F, abs=3 * F.err)
    forced = estimate(data, protocol="rb", asymptote="fixed")
    assert forced.verdict == "doubtful"
    assert says(forced, "Leave it free")


def test_short_lengths_cannot_determine_a_free_asymptote():
    data = from_zero(simulated(lengths=[1, 2, 4, 6, 10, 16]))
    free = estimate(data, protocol="rb", asymptote="free")
    assert free.verdict != "good"
    assert says(free, "cannot determine a free asymptote")
    assert says(estimate(data, protocol="rb"), "fixed at 0.5")


def test_an_assumed_asymptote_enters_the_error():
    noise = depolarizing(0.01)
    data = from_zero(simulated(noise, lengths=[1, 2, 4, 8, 16], readout_error=(0.02, 0.08)))
    default, forced = (
        estimate(data, protocol="rb", asymptote=choice).estimates["F"] for choice in (None, "fixed")
    )
    assert default.value == forced.value
    # Short lengths show only the slope A·(1 − f), and the shift is one of A, which is 0.47.
    added = np.sqrt(default.err**2 - forced.err**2)
    assert added == pytest.approx((1 - noise.F) * 0.03 / 0.47, rel=0.25)
    assert default.low < forced.low and forced.high < default.high


def test_uneven_readout_does_not_pass_for_a_slow_decay():
    data = from_zero(simulated(depolarizing(0.5), readout_error=(0.03, 0.08)))
    assert estimate(data, protocol="rb").verdict == "failed"


def test_a_fault_gets_its_own_warning():
    data = simulated()
    swapped = estimate(replace(data, counts=data.counts[..., ::-1]), protocol="rb")
    assert says(swapped, "below its asymptote")
    slow, fast = simulated(depolarizing(0.003)), simulated(depolarizing(0.06), seed=1)
    mixture = replace(slow, counts=slow.counts + fast.counts)
    assert says(estimate(mixture, protocol="rb"), "not exponential")
    late = (data.order > np.median(data.order))[:, None, None, None]
    drifting = replace(data, counts=np.where(late, data.counts, simulated(e1(0.03, 0.5)).counts))
    assert says(estimate(drifting, protocol="rb"), "drifted")
    decayed = estimate(simulated(lengths=[500, 600, 700], sequences=10), protocol="rb")
    assert decayed.verdict == "failed"
    assert set(decayed.estimates.values()) == {None}


def test_a_partial_run_uses_only_complete_sequences():
    data = simulated(readout_error=(0.0, 0.2), sequences=80)
    counts = data.counts.copy()
    counts[::2, 1] = 0
    F = estimate(replace(data, counts=counts), protocol="rb").estimates["F"]
    assert F.value == pytest.approx(NOISE.F, abs=3 * F.err)


@pytest.mark.parametrize("scale", [1.0, -3e-6, 4e7])
def test_an_averaged_signal_may_have_any_scale(scale):
    lengths = 2 ** np.arange(11)
    signal = 2 + 0.99**lengths + np.random.default_rng(0).normal(0, 0.003, len(lengths))
    result = estimate(AveragedDecay(lengths=lengths, signal=scale * signal), protocol="rb")
    decay = result.estimates["decay"]
    assert (result.verdict, result.details["p_value"]) == ("good", None)
    assert decay.value == pytest.approx(0.99, abs=3e-4)
    assert 2e-5 < decay.err < 3e-4


def test_volts_have_no_fixed_asymptote():
    data = AveragedDecay(lengths=np.arange(4), signal=np.array([9.0, 7, 6, 5.5]))
    with pytest.raises(InputError, match="needs probabilities"):
        estimate(data, protocol="rb", asymptote="fixed")


def leaky(leakage, seepage, longest):
    """Counts from a Markov chain of two populations, with 0.2% misread as leaked at the start."""
    lengths = np.repeat(np.geomspace(1, longest, 9).round().astype(int), 30)
    step = np.array([[1 - leakage, seepage], [leakage, 1 - seepage]])
    out = np.array([np.linalg.matrix_power(step, m)[1] @ [0.998, 0.002] for m in lengths])
    survival = (1 - out) / 2 + 0.48 * 0.99**lengths
    chances = np.column_stack([survival, 1 - survival - out, out])
    kept, _, leaked = np.random.default_rng(0).multinomial(1000, chances).T
    counts = np.column_stack([kept, 1000 - kept])[:, None, None]
    return SequenceCounts(lengths=lengths, counts=counts, bases=("Z",), leaked=leaked)


def test_recovers_leakage_and_seepage():
    result = estimate(leaky(5e-4, 1e-2, 400), protocol="rb")
    for name, truth in (("leakage_rate", 5e-4), ("seepage_rate", 1e-2)):
        found = result.estimates[name]
        assert found.err < 0.15 * truth
        assert found.value == pytest.approx(truth, abs=3 * found.err)
    assert set(result.curves["curve"]) == {"survival", "leaked"}


def test_no_leaked_shot_gives_a_limit_and_no_seepage():
    data = leaky(0, 0, 400)
    found = estimate(replace(data, leaked=0 * data.leaked), protocol="rb").estimates
    assert found["leakage_rate"].low <= 0 < found["leakage_rate"].high < 1e-4
    assert found["seepage_rate"] is None


def real(folder, name, protocol="rb", pool=False, **options):
    found = load_table(folder / name, protocol=protocol, pool=pool)
    return [estimate(data, protocol=protocol, **options) for _, data in found]


@pytest.mark.parametrize(
    ("machine", "one_qubit", "two_qubit"),
    [
        ("H1-1_2023_01_20", 4.474e-5, 2.048e-3),
        ("H1-1_2023_07_17", 2.945e-5, 1.377e-3),
        ("H1-2_2023_08_21", 5.197e-5, 2.955e-3),
        ("H2-1_2024_05_20", 2.892e-5, 1.280e-3),
        ("H2-2_2024_12_06", 7.267e-5, 1.292e-3),
    ],
)
def test_quantinuum_errors_per_gate(real_data, machine, one_qubit, two_qubit):
    for kind, gates, expected in (("SQ", 1, one_qubit), ("TQ", 1.5, two_qubit)):
        name = f"quantinuum/{machine}_{kind}_RB.csv"
        (result,) = real(real_data, name, pool=True, gates_per_clifford=gates)
        assert result.estimates["error_per_gate"].value == pytest.approx(expected, rel=0.01)
        (free,) = real(real_data, name, pool=True, asymptote="free")
        assert says(free, "cannot determine a free asymptote")


def test_quantinuum_pairs_and_leakage(real_data):
    name = "quantinuum/H2-2_2024_12_06_TQ_RB.json"
    errors = [r.estimates["error_per_gate"] for r in real(real_data, name, gates_per_clifford=1.5)]
    published = [1.450e-3, 1.173e-3, 1.175e-3, 1.369e-3]
    assert [error.value for error in errors] == pytest.approx(published, rel=0.01)
    leakage = real(real_data, name, pool=True)[0].estimates["leakage_rate"]
    assert leakage.low < 1.5 * 4.3e-4 < leakage.high


@pytest.mark.parametrize(
    ("asymptote", "decays"),
    [
        ("free", [0.9986690, 0.9981672, 0.9937502, 0.9981860, 0.9962656]),
        ("fixed", [0.998502, 0.999203, 0.996692, 0.998173, 0.997938]),
    ],
)
def test_tergite_decays(real_data, asymptote, decays):
    results = real(real_data, "tergite/rb_1q_with_leakage.csv", asymptote=asymptote)
    losses = [1 - result.estimates["decay"].value for result in results]
    assert losses == pytest.approx(1 - np.array(decays), rel=0.01)
    assert np.argmax([result.estimates["leakage_rate"].value for result in results]) == 2


def test_averaged_signals_of_pycqed_and_tergite(real_data):
    (result,) = real(real_data, "pycqed/210655_RB_100seeds_QR.csv")
    error = result.estimates["error_per_clifford"]
    assert error.value == pytest.approx(3.55e-3, rel=0.01)
    assert error.err == pytest.approx(2.0e-4, rel=0.25)
    (purity,) = real(real_data, "tergite/purity_rb_q06.csv", protocol="unitarity")
    assert 1 - purity.estimates["u"].value == pytest.approx(1 - 0.99716, rel=0.01)
