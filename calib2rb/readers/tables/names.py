"""The columns that we know, and what other software calls them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from calib2rb.core.result import Finding
from device_models._io.cells import name_of
from device_models._io.table import Column, Table

QUBIT_NAMES = ("qubits", "qubit", "pair")
# "time" may also be a clock's, so it comes last.
DELAY_NAMES = ("delay", "half_delay", "wait", "tau", "time")
SPECTATOR_NAMES = ("spectator_state", "spectator")
MAGNITUDE_NAMES = ("magnitude", "amplitude")
SIGNAL_NAMES = ("signal", "probability", "population", "p1", *MAGNITUDE_NAMES)
ARM_NAMES = ("arm", "interleaved")
PURITY_NAMES = ("bloch_purity", "trace_purity", "purity")
UNCERTAINTY_NAMES = ("signal_error", "signal_err", "error")
# Any one of these is enough to fit.
MEASURED_NAMES = (*SIGNAL_NAMES, *PURITY_NAMES, "survived", "ones", "zeros", "i", "q")

_OUTCOMES = (("zeros", "ones"), ("survived", "failed"))
_PARTNERS = ({"i", "q"}, {"zeros", "ones"})  # to name the one does not shut out the other

# A synonym counts only in a table that has none of our names for the same thing.
_SYNONYMS = {
    ("qubits", "qubit"): "qubit_id qubit_name qubit_index qubit_label qubit_number physical_qubits",
    ("pair",): "qubit_pair pairs edge coupler",
    ("length", *DELAY_NAMES[:-1]): (
        "lengths depth depths circuit_depth sequence_length sequence_lengths clifford_length "
        "cliffords number_of_cliffords num_cliffords n_cliffords"
    ),
    (*DELAY_NAMES[:-1], "length"): (
        "delays delay_time delay_times wait_time wait_times waiting_time idle_time idle_times "
        "ramsey_delays evolution_time free_evolution_time total_delay total_time total_wait"
    ),
    ("half_delay", *DELAY_NAMES[:-1], "length"): (
        "half_delays half_tau tau_half half_time half_wait delay_half half_echo_time arm_length "
        "arm_time arm_delay arm_duration delay_per_arm wait_per_arm"
    ),
    ("tau", *DELAY_NAMES[:-1], "length"): "taus τ echo_tau",
    ("time", *DELAY_NAMES, "length"): "times t",
    ("i",): "avgi real re in_phase inphase idata",
    ("q",): "avgq imag im imaginary quadrature qdata",
    MAGNITUDE_NAMES: "magn mag amps amp ampl abs msr magnitudes",
    ("phase",): "phases angle arg phi pha",
    ("zeros",): "false_count count_0 counts_0 0_count n0 n_0 ground_count ground_counts n_g",
    ("ones",): "true_count count_1 counts_1 1_count n1 n_1 excited_count excited_counts n_e",
    ("failed",): "failures n_failed",
    tuple(name for name in MEASURED_NAMES if name not in MAGNITUDE_NAMES): (
        "prob probabilities populations excited_population p_excited pe survival "
        "survival_probability p0 state iq s21 targ_prob"
    ),
    UNCERTAINTY_NAMES: "targ_error",
    ("leaked",): "n_leaked num_leaked leaked_shots",
    ("shots",): "n_shots num_shots nshots total_count total_counts",
    ("shot",): "shot_index shot_number loops average averages repetitions n_avg",
    ("detuning",): (
        "detunings set_detuning artificial_detuning artificial_detunings virtual_detuning osc_freq"
    ),
    SPECTATOR_NAMES: "spectator_states control_state neighbour_state neighbor_state",
    ("spectator_p1",): "spect_prob",
    ("echoes",): "num_echoes n_echoes n_pi_pulses num_pi_pulses",
    ("dim",): "dimension",
    ("n_qubits",): "num_qubits",
}
_MEANINGS = {word: ours[0] for ours, words in _SYNONYMS.items() for word in words.split()}
# Words that labs put around the name of a quadrature, as in I_data or avg_voltage_q.
_TRIMMINGS = re.compile(
    r"(?:(?:data|avg|mean|average|raw|demod|readout|ro|signal|voltage|volts?|s21|iq)_)*(.+?)"
    r"(?:_(?:data|avg|mean|average|raw|signal|voltage|volts?|[mu]?v|au|part|quadrature|values?))*"
)
_QUADRATURES = ("i", "q", *MAGNITUDE_NAMES, "phase")
# Those that a message lists come first.
_FIRST = "qubits length sequence shots survived prep zeros delay signal basis purity ones"
EXPECTED = tuple(dict.fromkeys([*_FIRST.split(), *chain(*_SYNONYMS), *_MEANINGS]))
_OWN = {*EXPECTED, "repeat", "role", "order", "flipped", *ARM_NAMES, "unit", "case"}
NAMEABLE = (*sorted(_OWN - _MEANINGS.keys()), "x", "y", "z", "protocol")


@dataclass(frozen=True)
class LabTable(Table):
    """A table of measurements, with what its source and its user say about it."""

    dim: int | None = None  # as the user gave it
    title: str = ""  # as the file states it
    findings: tuple[Finding, ...] = ()  # of reading it; they hold for each of its results


def meaning(heading: str) -> str:
    """Our name for a heading, or its own if we have none."""
    name = name_of(heading)
    if name not in _MEANINGS and (trimmed := _TRIMMINGS.fullmatch(name)):
        core = _MEANINGS.get(trimmed[1], trimmed[1])
        return core if core in _QUADRATURES else name
    return _MEANINGS.get(name, name)


def with_our_names(table: LabTable, given: Collection[str]) -> LabTable:
    """The table with its synonyms renamed, and without rivals of the names that the user gave."""
    columns = dict(table.columns)
    for bits in ("0", "1"), ("0_0", "1_0"):  # Cirq's headings, and as a spreadsheet saves them
        if set(bits) <= columns.keys() and not {"zeros", "ones"} & columns.keys():
            columns |= {"zeros": columns.pop(bits[0]), "ones": columns.pop(bits[1])}
    numbered = [name for name in columns if name[0] == "i" and name[-1].isdigit()]
    for i in numbered:  # as I1 and Q1, of the only qubit that was read
        if len(numbered) == 1 and re.fullmatch(r"i_?\d+", i) and f"q{i[1:]}" in columns:
            columns = {"i": columns.pop(i), "q": columns.pop(f"q{i[1:]}")} | columns
    # An amplitude with few values is a setting, if another column can be the signal.
    measured = [name for name in table.columns if meaning(name) in MEASURED_NAMES]
    for name in (n for n in measured if meaning(n) in MAGNITUDE_NAMES and n not in given):
        if len(measured) > 1 and len(columns[name][0].distinct) <= len(table) / 4:
            columns[f"drive_{name}"] = columns.pop(name)
    for ours in _SYNONYMS:
        found = [name for name in columns if name != ours[0] and meaning(name) == ours[0]]
        if len(found) == 1 and not set(ours) & columns.keys():
            columns[ours[0]] = columns.pop(found[0])
    for family in MEASURED_NAMES, DELAY_NAMES, SPECTATOR_NAMES, UNCERTAINTY_NAMES, QUBIT_NAMES[:2]:
        if named := set(family) & set(given):
            named |= {other for pair in _PARTNERS if named & pair for other in pair}
            unused = columns.keys() & set(family) - named
            columns = {f"unused_{n}" if n in unused else n: c for n, c in columns.items()}
    return _with_shots(replace(table, columns=columns))


def _with_shots(table: LabTable) -> LabTable:
    """Where the counts of both outcomes stand in place of the shots."""
    pair = next((pair for pair in _OUTCOMES if all(map(table.find, pair))), None)
    if pair is None:
        return table
    total = sum(map(table.integers, (*pair, "2") if table.find("2") else pair))
    if table.find("shots"):
        shots = table.integers("shots")
        table.require(total <= shots, lambda _: f"{' and '.join(pair)} add up to more than shots")
        return table
    distinct, codes = np.unique(total, return_inverse=True)
    column = Column("shots", "", list(map(str, distinct)), codes)
    return replace(table, columns=table.columns | {"shots": [column]})
