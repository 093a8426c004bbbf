"""The quick mode of the paper's studies, judged by the files that it writes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from experiments.paper import pairs
from experiments.paper.__main__ import STUDIES, main
from experiments.paper.sampling import BIAS
from experiments.paper.tables import JOINT, PAPERS_FIT, Z_ONLY, printed

SIMULATED_STUDIES = [name for name in STUDIES if name != "designs"]


def read(out, name):
    return pd.read_csv(out / f"{name}.csv", dtype={"paper_printed": str, "paper_theory": str})


# One test, because with a shared fixture each parallel test worker would run all the studies.
@pytest.mark.slow
def test_quick_mode(tmp_path):
    out = tmp_path / "paper"
    main(["--quick", "--out", str(out)])
    tables = {name: read(out, name) for name in STUDIES}
    for name in STUDIES:
        assert imread(out / f"{name}.png").std() > 0.05, name
    for name in SIMULATED_STUDIES:
        check_ours_meets_theory(tables[name], name)
    check_theory_is_the_papers(pd.concat(tables.values()))
    check_shot_bias(tables["sampling"])
    check_pulses_close_the_gap(tables["delays"])
    check_design_counts(tables["designs"])
    assert set(read(out, "headline")["study"]) == set(SIMULATED_STUDIES) - {"one_qubit"}
    assert set(read(out, "scorecard")["study"]) == set(SIMULATED_STUDIES)


def check_ours_meets_theory(table, name):
    assert (table["ours_data"] == "simulated").all(), name
    ours = table[table["method"] != PAPERS_FIT]
    assert len(ours) >= 3, name
    assert (ours["pull"].abs() < 4).all(), ours.to_string()
    assert (ours["verdict"] != "failed").all(), ours.to_string()
    # Wide errors would meet any theory.
    rates = ours[ours["relative_error"].notna() & (ours["method"] != Z_ONLY)]
    assert (rates["ours_err"] < 0.25 * (1 - rates["theory"])).all(), rates.to_string()
    assert (ours["ours_err"] < 0.1 * np.maximum(ours["theory"].abs(), 1)).all(), ours.to_string()


def check_theory_is_the_papers(table):
    rows = table.dropna(subset="paper_theory")
    assert set(rows["quantity"]) == set(pairs.QUANTITIES)
    for exact, text in zip(rows["theory"], rows["paper_theory"], strict=True):
        assert exact == pytest.approx(float(text), abs=last_place(text))


def check_shot_bias(table):
    rows = table[(table["shots"] == 10) & (table["quantity"] == BIAS)].set_index("method")
    raw, corrected = rows.loc[PAPERS_FIT], rows.loc[JOINT]
    assert raw["ours"] > 5 * raw["ours_err"]
    assert raw["ours"] - corrected["ours"] == pytest.approx(raw["theory"], rel=0.05)


def check_pulses_close_the_gap(table):
    row = table.query("quantity == 'H' and paper_data == 'measured'").iloc[0]
    assert abs(row["theory"] - row["paper"]) < abs(row["idle_theory"] - row["paper"]) / 3


def check_design_counts(table):
    assert (table["ours"] == table["theory"]).all()
    phases = table.query("quantity == 'phases'").set_index(["qubits", "order"])
    # The paper's 4-design has 4 rotations on the first qubit and 8 on the second.
    assert phases.loc[(2, 4), ["paper", "ours"]].tolist() == [(2 * 5) * (2 * 9), 80]


def last_place(text):
    return 10.0 ** -len(text.partition(".")[2]) if "." in text else 1e-12


@pytest.mark.parametrize("q", pairs.PRINTED_THEORY)
def test_the_theory_of_pairs_is_what_the_paper_prints(q):
    exact = pairs.theory(pairs.TABLES_P, q)
    for name, text in zip(pairs.QUANTITIES, pairs.PRINTED_THEORY[q].split(), strict=True):
        assert exact[name] == pytest.approx(float(text), abs=last_place(text))


def test_a_bracket_is_read_as_an_error_or_as_a_digit():
    error, digit = (printed("0.926(6)", "measured", is_error=flag) for flag in (True, False))
    assert (error["paper"], error["paper_err"]) == pytest.approx((0.926, 0.006))
    assert digit["paper"] == 0.9266
    assert np.isnan(digit["paper_err"])
