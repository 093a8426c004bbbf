"""The dimension and the convention of purity, which a table may leave open. Simulated data."""

import json

import numpy as np
import pandas as pd
import pytest

from calib2rb import analyze, report
from device_models import InputError

LENGTHS = np.array([1, 4, 8, 16, 32, 64, 100, 150, 250])
DECAY = 0.98


def rb(level, lengths=LENGTHS, decay=DECAY, **labels):
    lengths = np.tile(lengths, 20)
    survived = np.random.default_rng(1).binomial(1000, level + (0.97 - level) * decay**lengths)
    return pd.DataFrame({"length": lengths, "shots": 1000, "survived": survived, **labels})


def averaged(table, sense):
    means = table.groupby(table["length"])["survived"].mean() / 1000
    return (means if sense > 0 else 1 - means).rename("signal").reset_index()


def result_of(table, **options):
    [row] = analyze(table, **options).rows
    return row.result


def assert_fidelity(result, dim):
    found = result.estimates["F"]
    assert result.details["dim"] == dim
    assert abs(found.value - (1 - (1 - DECAY) * (dim - 1) / dim)) < 4 * found.err < 0.002


@pytest.mark.parametrize(
    ("labels", "options", "dim"),
    [
        ({}, {}, 2),
        ({"qubit": "q(4, 5)"}, {}, 2),
        ({"qubit": "4_5"}, {}, 2),
        ({"qubit": "(4, 5)"}, {"dim": 2}, 2),
        ({}, {"dim": 4}, 4),
        ({"qubits": "QB1__QB2"}, {}, 4),
        ({"pair": "A"}, {}, 4),
        ({"control": 3, "target": 4}, {}, 4),
        ({"n_qubits": 2}, {}, 4),
        ({"qubits": "q0_q1_q2"}, {}, 8),
        ({"dim": 3}, {}, 3),
    ],
)
def test_a_dimension_that_the_asymptote_bears_out_is_good(labels, options, dim):
    result = result_of(rb(1 / dim, **labels), **options)
    assert_fidelity(result, dim)
    assert result.verdict == "good"


@pytest.mark.parametrize(
    "table", [rb(0.25), rb(0.27, qubits="0_1"), averaged(rb(0.25), 1), averaged(rb(0.25), -1)]
)
def test_a_pair_that_no_label_names_is_found_by_its_asymptote(table):
    result = result_of(table)
    assert_fidelity(result, 4)
    assert (result.verdict, result.codes[0]) == ("doubtful", "assumed_dimension")


def test_both_arms_of_interleaved_rb_change_their_dimension_together():
    both = pd.concat(
        [rb(0.25, decay=0.99, arm="reference"), rb(0.25, decay=0.99 * DECAY, arm="interleaved")]
    )
    assert_fidelity(result_of(both), 4)


@pytest.mark.parametrize("labels", [{}, {"qubits": "cz01"}])
def test_a_dimension_that_short_sequences_cannot_confirm_is_doubtful(labels):
    table = rb(0.25, decay=0.9995, **labels)
    result = result_of(table, asymptote="fixed")
    assert (result.verdict, result.codes[0]) == ("doubtful", "assumed_dimension")
    assert "assumed_dimension" not in result_of(table, dim=4).codes


@pytest.mark.parametrize(
    ("level", "qubits", "hint"),
    [(0.25, "Q1", "--dim 4"), (0.5, "0-1", "--dim 2"), (0.7, "Q1", "Drift"), (0.1, "0-1", "Drift")],
)
def test_an_implausible_asymptote_is_doubtful(level, qubits, hint):
    result = result_of(rb(level, qubits=qubits))
    [finding] = [each for each in result.findings if each.code == "implausible_asymptote"]
    assert finding.verdict == "doubtful"
    assert hint in finding.message


@pytest.mark.parametrize("run", [4, 7])
def test_real_pairs_that_level_off_elsewhere_are_doubtful(real_data, run):
    assert result_of(real_data / "qua" / f"pair_rb_{run}.csv").verdict == "doubtful"


def test_the_command_takes_and_shows_the_dimension(command, tmp_path):
    rb(0.25).set_axis(["x0", "n", "y0"], axis=1).to_csv("rb.csv", index=False)
    named = ["--column", "length=x0", "--column", "shots=n", "--column", "survived=y0"]
    header, row = command("analyze", "rb.csv", *named, "--dim", 4).out.splitlines()[:2]
    assert row[header.index("dim")] == "4"
    assert json.loads(command("analyze", "rb.csv", *named, "--json").out)[0]["dim"] == 4
    assert "dim</th>" in report(analyze(rb(0.25)), tmp_path / "rb.html").read_text()
    for wrong, cause in (("lenght=x0", "did you mean 'length'"), ("length=x9", "no column 'x9'")):
        refused = command("analyze", "rb.csv", "--column", wrong)
        assert (refused.status, cause in refused.err) == (2, True)
    with pytest.raises(InputError, match="dim must be a whole number from 2"):
        analyze(rb(0.5), dim=1)


def purities(dim, is_trace, longest, name="purity"):
    lengths = np.linspace(1, longest, 20).astype(int)
    bloch = 0.95 * 0.996**lengths + np.random.default_rng(1).normal(0, 0.004, 20)
    values = (1 + (dim - 1) * bloch) / dim if is_trace else bloch
    return pd.DataFrame({"length": lengths, name: values, "dim": dim})


@pytest.mark.parametrize("dim", [2, 4])
@pytest.mark.parametrize("is_trace", [False, True])
def test_both_conventions_of_purity_give_u(dim, is_trace):
    named = purities(dim, is_trace, 40, "trace_purity" if is_trace else "bloch_purity")
    for table in (purities(dim, is_trace, 300), purities(dim, is_trace, 1000), named):
        found = result_of(table, asymptote="fixed").estimates["u"]
        assert abs(found.value - 0.996) < 4 * found.err < 0.0006
    short = result_of(purities(dim, is_trace, 20), asymptote="fixed")
    assert [f.verdict for f in short.findings if f.code == "purity_convention"] == ["doubtful"]


def test_the_bloch_vector_beside_a_purity_tells_its_convention():
    table = purities(2, True, 40)
    table = table.assign(x=0.0, y=0.0, z=np.sqrt(2 * table["purity"] - 1))
    result = result_of(table, asymptote="fixed")
    assert result.estimates["u"].value == pytest.approx(0.996, abs=4e-4)
    assert "purity_convention" not in result.codes
