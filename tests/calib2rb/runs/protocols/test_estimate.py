from dataclasses import replace

import numpy as np
import pytest

from calib2rb import Trace, estimate, simulate_counts
from calib2rb.core.data import AveragedDecay
from device_models import InputError, depolarizing

FAULTS = {
    "perfect": {"infidelity": 0},
    "only noise": {"infidelity": 0.5},
    "one length": {"lengths": [4]},
    "two lengths": {"lengths": [1, 9]},
    "one sequence": {"sequences": 1},
    "one shot": {"shots": 1},
    "not run": {"change": np.zeros_like},
    "stuck readout": {"change": lambda counts: 0 * counts + [50, 0]},
}


def simulated(protocol, infidelity=0.02, change=np.copy, **settings):
    settings = {"lengths": [1, 2, 4, 8, 16, 32], "sequences": 10, "shots": 50, **settings}
    data = simulate_counts(depolarizing(infidelity), protocol=protocol, seed=0, **settings)
    return replace(data, counts=change(data.counts))


def assert_honest(result):
    assert result.verdict != "good"
    assert result.warnings
    for found in filter(None, result.estimates.values()):
        assert 0 < found.err < np.inf
        assert -np.inf < found.low <= found.value <= found.high < np.inf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", FAULTS)
def test_degenerate_counts_get_a_poor_verdict(fault):
    data = simulated("rb", **FAULTS[fault])
    leaked = np.zeros(len(data.lengths), dtype=int)
    table = replace(data, counts=data.counts[:, :1], leaked=leaked)
    for protocol in ("unitarity", "trb"):
        assert_honest(estimate(simulated(protocol, **FAULTS[fault]), protocol=protocol))
    if fault != "one shot":  # which is enough for a first moment
        assert_honest(estimate(data, protocol="rb"))
        assert_honest(estimate(table, protocol="rb", asymptote="free", method="weighted"))
        assert_honest(estimate(table, protocol="rb", gates_per_clifford=2))
        assert_honest(estimate((data, data), protocol="interleaved"))
    squares = simulated("2rb", **FAULTS[fault])
    assert_honest(estimate((squares, squares), protocol="interleaved"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("protocol", ["rb", "unitarity"])
@pytest.mark.parametrize("signal", [[], [1], [1, 0.5], [0.3] * 12, [0] * 12, list(range(12))])
def test_degenerate_averages_get_a_poor_verdict(protocol, signal):
    data = AveragedDecay(lengths=np.arange(len(signal)), signal=np.array(signal, dtype=float))
    assert_honest(estimate(data, protocol=protocol))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "xeb"}, "unknown protocol"),
        ({"protocol": "2rb", "asymptote": "free"}, "asymptote does not apply"),
        ({"protocol": "t1", "method": "paper"}, "method does not apply"),
        ({"protocol": "rb", "order": 2}, "only to interleaved, trb"),
        ({"protocol": "rb", "method": "paper"}, "weighted or unweighted"),
        ({"protocol": "rb", "asymptote": "half"}, "fixed or free"),
        ({"protocol": "rb", "gates_per_clifford": 0}, "positive number"),
        ({"protocol": "rb", "gates_per_clifford": np.nan}, "positive number"),
        ({"protocol": "trb", "order": 5}, "from 1 to 4"),
        ({"protocol": "interleaved"}, "a pair"),
        ({"protocol": "t1"}, "takes Trace"),
    ],
)
def test_refuses_what_does_not_apply(options, message):
    with pytest.raises(InputError, match=message):
        estimate(simulated("2rb"), **options)


def test_reaches_the_estimators_of_traces():
    delays = np.linspace(0, 60_000, 40)
    noise = np.random.default_rng(0).normal(0, 0.003, 40)
    trace = Trace(delays_ns=delays, signal=np.exp(-delays / 20_000) + noise)
    for protocol, name in (("t1", "T1_us"), ("echo", "T2_us")):
        assert estimate(trace, protocol=protocol).estimates[name].value == pytest.approx(
            20, rel=0.03
        )
