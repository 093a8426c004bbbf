"""The experiments of a calibration: its tune-ups, and the 2-RB that checks them."""

from collections.abc import Sequence
from typing import Any

from calib2rb.circuits.plans.experiment import Case, Experiment
from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.plans.plan import stream
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.runs.planning.tuneup import TuneupDesign
from calib2rb.runs.protocols.catalog.tuneup import TuneupSettings
from calib2rb.runs.protocols.plans import conditions
from device_models._io.errors import InputError
from device_models.devices.fields import ErrorTerm

MOST_ROUNDS = 8
LOOKS = 2  # of a check; the second plays the settings in the other order, against a steady drift
# Of each run and turn, by the qubits in a group. They find a miscalibration that costs under a
# thousandth of a gate's infidelity, so more would only measure what wanders.
_SHOTS = {1: 5_000, 2: 30_000}
_PAIR_DEPTH = 36  # gates with two pulses each; a deeper circuit slows the fit for needless digits
_CHECK_CIRCUITS = {1: 150, 2: 300}
_KEPT = ("device", "groups", "chosen_by", "seed", "two_qubit_gate", "limits", "shot_overhead_ns")
_KEPT_TOO = ("notes", "simulation", "budget_shots", "budget_ns")
_SIZES_OF_OTHERS = ("delays_ns", "lengths", "sequences", "shots", "budget_circuits")


def first_tuneup(given: Experiment, *, simulated: bool) -> tuple[Experiment, list[str]]:
    """The settings that all rounds start from, and a remark on keys that have no bearing."""
    if given.device is None:
        raise InputError("device: a calibration needs one, to plan from and to hold the settings")
    refused = {
        "cases": given.cases,
        "crosstalk": given.crosstalk,
        "frame": given.frame != "dressed",
        "simulation.planted": given.simulation.planted,
    }
    for key in filter(refused.get, refused):
        raise InputError(f"{key}: does not apply to a calibration; leave it out")
    if max(map(len, given.groups)) > 2:
        raise InputError('qubits: a calibration takes qubits and pairs; for many, write "all"')
    unused = []
    if not isinstance(given, TuneupSettings):
        fields = Experiment.model_fields
        unused = [fields[key].alias or key for key in _SIZES_OF_OTHERS if getattr(given, key)]
        kept = {key: getattr(given, key) for key in (*_KEPT, *_KEPT_TOO)}
        given = TuneupSettings.model_construct(protocol="tuneup", **kept)
    if simulated and not given.simulation.device:  # the file then stays the machine as it began
        truth = given.simulation.model_copy(update={"device": given.device})
        given = given.model_copy(update={"simulation": truth})
    remark = f'Not used: {", ".join(unused)}. With protocol = "tuneup" a file sizes each round.'
    return given, [remark] * bool(unused)


def ranges_of(first: Experiment) -> dict[ErrorTerm, float]:
    """What the first tune-up captures, in the units of results."""
    assert isinstance(first, TuneupSettings)
    goals = [goal for point in _turns(first) for goal in TuneupDesign(first, point).goals]
    return {g.term: g.reach / g.term.per_reported for g in sorted(goals, key=lambda g: g.reach)}


def tuneup(
    first: Experiment,
    groups: Sequence[Group],
    number: int,
    wider: Sequence[tuple[ErrorTerm, float]] = (),
) -> Experiment:
    """`wider` has the ranges that are to be larger than at first; a term gets its widest."""
    found = first.model_copy(update={"groups": tuple(groups)})
    keys = _budget(first, conditions(found)) | {"seed": _seed(first, number)}
    if len(groups[0]) == 2 and (longest_ns := _longest_ns(first)):
        keys["limits"] = first.limits.within(Limits.model_construct(advised_duration_ns=longest_ns))
    if wider:
        widest = ranges_of(first) | dict(sorted(wider, key=lambda each: each[1]))
        ranges = {term: size * term.per_reported for term, size in widest.items()}
        keys["capture"] = {
            term.key: f"{size:.3g} MHz" if term.kind == "frequency" else float(f"{size:.3g}")
            for term, size in ranges.items()
        }
    if (getattr(first, "precision", None) or first.shots) and not first.budget_shots:
        keys["budget_shots"] = None
    return found.model_copy(update=keys)


def check(first: Experiment, groups: Sequence[Group], look: int) -> Experiment:
    """Without a delay, and in the tune-up's turns, so that neighbours rest."""
    turns = _turns(first.model_copy(update={"groups": tuple(groups)}))
    keys = {key: getattr(first, key) for key in (*_KEPT, "simulation", "lengths")}
    keys |= {"groups": turns[0].groups, "chosen_by": None, "delays_ns": (0.0,)}
    keys |= _budget(first, turns) | {"seed": _seed(first, MOST_ROUNDS + look)}
    keys["budget_circuits"] = len(turns) * _CHECK_CIRCUITS[max(map(len, groups))]
    if len(turns) > 1:
        keys["cases"] = tuple(
            Case(name=f"turn {number}", qubits=turn.groups) for number, turn in enumerate(turns, 1)
        )
    return Experiment.model_construct(**keys)


def _longest_ns(first: Experiment) -> float | None:
    """Of a pair's circuits, where the device has the durations."""
    device, pairs = first.device, [group for group in first.groups if len(group) == 2]
    assert device
    x90s_ns = [device.qubit(name).x90_ns or 0 for pair in pairs for name in pair]
    gates_ns = [gate.cz_ns or 0 for pair in pairs if (gate := device.coupling(*pair))]
    if not (all(x90s_ns) and gates_ns and all(gates_ns)):
        return None
    return _PAIR_DEPTH * (max(gates_ns) + 2 * max(x90s_ns))


def _turns(experiment: Experiment) -> list[Point]:
    return [point for point in conditions(experiment) if not point.excited]


def _budget(first: Experiment, points: Sequence[Point]) -> dict[str, Any]:
    """A budget that is given is for the whole calibration, however many runs that takes."""
    runs = MOST_ROUNDS + 2 * LOOKS
    if first.budget_ns is not None:
        return {"budget_ns": first.budget_ns / runs, "budget_shots": None}
    usual = sum(_SHOTS[len(point.groups[0])] for point in points)
    return {"budget_shots": max(first.budget_shots // runs, 1) if first.budget_shots else usual}


def _seed(first: Experiment, number: int) -> int:
    return int(stream(first.seed, "loop", number).integers(2**31))
