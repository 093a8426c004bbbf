"""The columns that we know, and what other software calls them."""

from collections.abc import Collection
from dataclasses import replace

from calib2rb.tables.lab_table import LabTable
from device_models._io.cells import name_and_unit
from device_models._io.table import Table

DELAY_NAMES = ("delay", "wait", "tau", "time")  # "time" may also be a clock's, so it comes last
SPECTATOR_NAMES = ("spectator_state", "spectator")
SIGNAL_NAMES = ("signal", "probability", "population", "p1", "magnitude", "amplitude")
ARM_NAMES = ("arm", "interleaved")
PURITY_NAMES = ("bloch_purity", "trace_purity", "purity")
ERROR_NAMES = ("signal_error", "signal_err", "error")
# Any one of these is enough to fit.
MEASURED_NAMES = (*SIGNAL_NAMES, *PURITY_NAMES, "survived", "ones", "zeros", "i", "q")

# A synonym counts only in a table that has none of our names for the same thing.
_SYNONYMS = {
    ("qubits", "qubit"): "qubit_id qubit_name qubit_index qubit_label qubit_number physical_qubits",
    ("pair",): "qubit_pair pairs edge coupler",
    ("length", *DELAY_NAMES[:-1]): (
        "lengths depth depths circuit_depth sequence_length sequence_lengths clifford_length "
        "cliffords number_of_cliffords num_cliffords n_cliffords"
    ),
    (*DELAY_NAMES[:-1], "length"): (
        "delays delay_time delay_times wait_time wait_times waiting_time idle_time idle_times taus "
        "ramsey_delays evolution_time free_evolution_time"
    ),
    ("time", *DELAY_NAMES, "length"): "times t",
    ("i", *MEASURED_NAMES): "avgi voltage_i i_quadrature real",
    ("q", *MEASURED_NAMES): "avgq voltage_q q_quadrature imag",
    MEASURED_NAMES: (
        "prob probabilities populations excited_population p_excited pe survival "
        "survival_probability p0 state iq s21 magn mag amps targ_prob"
    ),
    ERROR_NAMES: "targ_error",
    ("leaked",): "n_leaked num_leaked leaked_shots",
    ("shots",): "n_shots num_shots nshots",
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
# Those that a message lists come first.
EXPECTED = tuple(
    dict.fromkeys(
        (
            *("qubits", "length", "sequence", "shots", "survived", "prep", "zeros", "delay"),
            *("signal", "basis", "purity", "ones", *(name for ours in _SYNONYMS for name in ours)),
            *_MEANINGS,
        )
    )
)
_OWN = {*EXPECTED, "repeat", "role", "order", "flipped", *ARM_NAMES, "unit", "case"}
NAMEABLE = (*sorted(_OWN - _MEANINGS.keys()), "x", "y", "z", "protocol")


def meaning(heading: str) -> str:
    """Our name for a heading, or its own if we have none."""
    name = name_and_unit(heading)[0]
    return _MEANINGS.get(name, name)


def with_our_names(table: LabTable, given: Collection[str]) -> LabTable:
    """The table with its synonyms renamed, and without rivals of the names that the user gave."""
    columns = dict(table.columns)
    for family in (MEASURED_NAMES, DELAY_NAMES, SPECTATOR_NAMES, ERROR_NAMES, ("qubits", "qubit")):
        if named := set(family) & set(given):
            named |= {"i", "q"} if named & {"i", "q"} else set()
            columns = {n: c for n, c in columns.items() if n in named or n not in family}
    if _is_a_setting(table, "amplitude") and "amplitude" not in given and "amplitude" in columns:
        columns["drive_amplitude"] = columns.pop("amplitude")
    for ours, words in _SYNONYMS.items():
        found = [word for word in words.split() if word in columns]
        # I and Q come as a pair, so that the one does not shut out the other.
        rivals = set(ours) - ({"i", "q"} - {ours[0]} if ours[0] in "iq" else set())
        if len(found) == 1 and not rivals & columns.keys():
            columns[ours[0]] = columns.pop(found[0])
    return replace(table, columns=columns)


def _is_a_setting(table: Table, name: str) -> bool:
    """Whether a column takes too few values to be the signal, and another one can be."""
    others = set(MEASURED_NAMES) - {name}
    return (
        name in table.columns
        and any(meaning(other) in others for other in table.columns)
        and len(table.columns[name][0].distinct) <= len(table) / 4
    )
