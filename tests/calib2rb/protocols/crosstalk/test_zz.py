"""ZZ from simulated cases, with a device file that has no ZZ in it."""

from dataclasses import replace

import numpy as np
import pytest

import calib2rb
from calib2rb.prediction.elements import delay_ptm, played_elements
from calib2rb.prediction.one_qubit import decay_curves
from calib2rb.protocols.crosstalk.decays import response_of
from calib2rb.protocols.crosstalk.zz import zz_results
from calib2rb.protocols.plans import conditions, draw_plan
from calib2rb.sequences.points import DRIVEN
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.storage.datasets import datasets
from device_models.dynamics.system import build_system

LENGTHS = (1, 2, 3, 6, 11, 20, 40, 80, 150)


@pytest.fixture(scope="module")
def blank(chain_device):
    couplings = tuple(replace(c, zz_mhz=0.0) for c in chain_device.couplings)
    return replace(chain_device, couplings=couplings)


def measured(device, truth, *, qubits=("C",), lengths=LENGTHS, sequences=40, **settings):
    settings = {"delays": ["200 ns"], "simulation": {"device": truth}} | settings
    experiment = calib2rb.experiment(device=device, qubits=qubits, crosstalk=True, **settings)
    size = {"lengths": lengths, "sequences": sequences, "shots": 1000}
    plan = draw_plan(
        experiment, [replace(p, **size) for p in conditions(experiment) if p.case != DRIVEN]
    )
    counts = np.zeros((plan.circuit_count, *plan.counts_shape), dtype=np.int64)
    for circuits, drawn in map(simulate_chunk, chunks_of(plan)):
        counts[circuits] = drawn
    ((_, result),) = zz_results(device, [(p, data) for p, _, data in datasets(plan, counts)])
    return result


def assert_recovered(result, khz, precision):
    found = result.estimates["zz_khz"]
    assert result.verdict == "good"
    assert found.low > 0
    assert abs(found.value - khz) < 3 * found.err < 3 * precision * khz


@pytest.mark.parametrize(("zz_mhz", "delay_ns"), [(0.03, 500), (-0.3, 0)])
def test_the_tabulated_decays_match_the_exact_average(blank, zz_mhz, delay_ns):
    system = build_system(blank.with_coupling("B", "C", zz_mhz=zz_mhz), ["C"], excited=["B"])
    lengths = np.array([1, 3, 10, 30, 100, 300])
    exact = decay_curves(played_elements(system).then(delay_ptm(system, delay_ns)), lengths)
    signal, square = response_of(blank, ("C",), "C", delay_ns).decays(0, zz_mhz, 14e3, lengths)
    # The ends of a sequence scale a curve, and the fit leaves that scale free.
    for ours, theirs in (signal[1], exact[:, 0]), (square[3], exact[:, 1] + exact[:, 2]):
        assert ours / ours[0] == pytest.approx(theirs / theirs[0], abs=1e-3)


@pytest.mark.parametrize(("khz", "delay", "precision"), [(20, "1 us", 0.2), (-1520, "100 ns", 0.1)])
def test_a_planted_zz_is_recovered(blank, khz, delay, precision):
    truth = blank.with_coupling("B", "C", zz_mhz=khz / 1e3)
    assert_recovered(measured(blank, truth, delays=[delay]), abs(khz), precision)


def test_a_wrong_device_file_and_an_own_detuning_do_not_bias_it(blank):
    truth = blank.with_coupling("B", "C", zz_mhz=0.15).with_qubit("B", t1_ns=11e3)
    truth = truth.with_qubit("C", detuning_mhz=-0.06, t2_ns=8e3)
    assert_recovered(measured(blank.with_coupling("B", "C", zz_mhz=0.7), truth), 150, 0.1)


def test_without_zz_there_is_an_upper_limit_whatever_the_file_says(blank, chain_device):
    found = measured(chain_device, blank).estimates["zz_khz"]
    assert found.low == 0 < found.high < 30


def test_a_pair_as_the_target(blank, chain_device):
    truth = chain_device.with_coupling("B", "C", zz_mhz=-1.2)  # the pair has a ZZ of its own too
    size = {"lengths": (1, 2, 4, 7, 12, 20), "sequences": 24, "delays": ["0 ns"]}
    assert_recovered(measured(blank, truth, qubits=("A", "B"), **size), 1200, 0.2)


def test_what_cannot_give_zz_fails_with_its_cause(blank):
    result = measured(blank, blank, bases="Z", lengths=(1, 2, 5))
    assert (result.verdict, result.estimates["zz_khz"]) == ("failed", None)
    assert "all bases" in result.warnings[0]
    result = measured(blank.with_qubit("B", t1_ns=None), blank, lengths=(1, 2, 5))
    assert result.verdict == "failed"
    assert "'B': the model needs its t1" in result.warnings[0]
