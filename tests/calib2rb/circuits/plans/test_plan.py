import numpy as np
import pytest
from scipy.stats import chisquare, spearmanr

from calib2rb.runs.planning import sizing
from device_models import InputError, InputWarning


def first_elements(plan):
    return [draws.rows[:, 0, 0].tolist() for block in plan.blocks for draws in block.source.draws]


def test_sequences_are_independent_and_follow_the_seed(drawn):
    settings = {"qubits": [["A"], ["B"]], "delays": ["0 ns", "9 ns"], "sequences": 500}
    streams = first_elements(drawn(**settings, seed=1))
    assert streams == first_elements(drawn(**settings, seed=1))
    streams += first_elements(drawn(**settings, seed=2))
    assert abs(np.corrcoef(streams) - np.eye(24)).max() < 5 / np.sqrt(500)
    assert chisquare(np.bincount(np.ravel(streams), minlength=60)).pvalue > 1e-4


def test_the_order_of_acquisition_is_shuffled(drawn):
    order = drawn(sequences=200).order
    assert sorted(order) == list(range(600))
    assert abs(spearmanr(order, range(600)).statistic) < 4 / np.sqrt(600)


def test_an_element_takes_one_byte(drawn):
    assert drawn(lengths=[1000], sequences=7).blocks[0].source.draws[0].rows.nbytes == 7000


@pytest.mark.parametrize("size", [{"sequences": 10**12}, {"lengths": [10**6], "sequences": 10**4}])
def test_an_oversize_plan_is_refused_before_it_is_drawn(drawn, size):
    with pytest.raises(InputError, match=r"would have .* the limits are"):
        drawn(**size)


def test_a_design_of_too_low_an_order_is_warned_of(drawn):
    with pytest.warns(InputWarning, match="needs a 4-design"):
        drawn(design="clifford")


def test_a_crosstalk_study_puts_each_neighbour_in_each_state(drawn, chain_device):
    plan = drawn(device=chain_device, qubits=["B"], crosstalk=True)
    assert plan.register == ("B", "A", "C")
    assert [(point.driven, point.excited) for point in plan.points] == [
        (("B",), ()),
        (("B",), ("A",)),
        (("B",), ("C",)),
        (("B",), ("A", "C")),
        (("B", "A", "C"), ()),
    ]


def test_an_oversize_sweep_is_refused_from_a_sample_of_its_delays(drawn, chain_device, monkeypatch):
    sized, size = [], sizing._sized
    monkeypatch.setattr(sizing, "_sized", lambda *a: sized.append(1) or size(*a))
    delays = [f"{k} ns" for k in range(10_000)]
    with pytest.raises(InputError, match="would have about 84,000,000 circuits"):
        drawn(device=chain_device, delays=delays, lengths=None, sequences=100)
    assert 0 < len(sized) < 50
