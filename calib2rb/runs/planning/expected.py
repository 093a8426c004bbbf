"""The noise that a plan expects: from a pilot run, an injected channel or the device file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.analysis.rb.methods import MOST_ELEMENTS
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.models.prediction.equivalent_channel import channel_like
from calib2rb.models.simulation.injected import spam
from calib2rb.runs.planning.circuit_forecast import Uncertainties, figure_uncertainties
from calib2rb.runs.planning.cost import idle_ns, whole_element_ns
from calib2rb.runs.planning.planner import Proposal, propose
from calib2rb.runs.protocols.plans import recipes_of
from calib2rb.runs.protocols.registry import sequence_protocol
from calib2rb.runs.protocols.rows import Row
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.devices.device import Qubit

RowsOf = Callable[[str], Sequence[Row]]  # analyses the run or table at a path


@dataclass(frozen=True)
class Expected:
    experiment: Experiment
    rows_of: RowsOf | None  # for the pilot, which is analysed only if it is needed

    def channel(self, point: Point, group: Group) -> Channel:
        """It stands in for the noise of one element."""
        experiment = self.experiment
        if experiment.pilot:
            assert self.rows_of
            values = _nearest(self.rows_of(experiment.pilot), point, group)
        elif experiment.simulation.planted is not None:
            experiment.simulation.check_planted_fits(group)
            return experiment.simulation.planted
        elif experiment.device is not None:
            wait_ns = idle_ns(experiment, point)
            figures = sequence_protocol(experiment.protocol).element_figures
            values = figures(experiment.device, replace(point, lengths=()), group, wait_ns)
        else:
            raise InputError("lengths: give them, or a device or a pilot run to choose them from")
        return channel_like(values["F"], values["u"], values["nonunital"], 2 ** len(group))

    def roughness(self, point: Point, group: Group) -> float:
        """About the infidelity of an element over the readout's contrast. Quick, to rank groups."""
        if self.experiment.pilot or (device := self.experiment.device) is None:
            return max(1 - self.channel(point, group).F, 1e-12)
        alone = replace(point, groups=(group,))
        time_ns, qubits = whole_element_ns(self.experiment, alone), list(map(device.qubit, group))
        infidelity = sum(
            time_ns * (1 / (q.t1_ns or np.inf) + 2 / (q.t2_ns or np.inf)) / 6 + q.x90_error
            for q in qubits
        )
        if len(group) == 2 and (coupling := device.coupling(*group)):
            infidelity += 3 * coupling.cz_error
        return max(infidelity, 1e-12) / np.prod(
            [max(1 - sum(q.readout_error), 0.01) for q in qubits]
        )

    def by_circuits(self, data: PlayedCounts, channel: Channel) -> Callable[[float], Uncertainties]:
        """The uncertainties of the circuit fit, as a function of sequences × shots."""
        return figure_uncertainties(data, channel, *spam(channel.dim, **self._spam(data.qubits)))

    def by_moments(self, point: Point, group: Group, channel: Channel, **size: Any) -> Proposal:
        experiment = self.experiment
        return propose(
            channel,
            protocol=experiment.protocol,
            order=experiment.order,
            element_ns=whole_element_ns(experiment, point),
            shot_overhead_ns=experiment.shot_overhead_ns,
            seed=experiment.seed,
            **self._spam(group),
            **size,
        )

    def _spam(self, group: Group) -> dict[str, Any]:
        device, simulation = self.experiment.device, self.experiment.simulation
        qubits = [device.qubit(name) if device else Qubit() for name in group]
        return {
            key: [getattr(qubit, key) for qubit in qubits] if own is None else own
            for key in ("readout_error", "thermal_population")
            for own in [getattr(simulation, key)]
        }


def fits_circuits(experiment: Experiment, point: Point, group: Group) -> bool:
    """Whether analysis will fit the circuits. In Z alone, that is sound only for one qubit's F."""
    [recipe] = recipes_of(experiment, replace(point, groups=(group,)))
    is_sound = len(recipe.bases) > 1 or (recipe.dim, recipe.design_order) == (2, 2)
    return is_sound and point.sequences * sum(point.lengths) <= MOST_ELEMENTS[recipe.dim]


def targets(experiment: Experiment, point: Point) -> Sequence[Group]:
    """In a crosstalk study the other groups are only there to disturb the first."""
    return point.groups[:1] if experiment.crosstalk else point.groups


def _nearest(pilot: Sequence[Row], point: Point, group: Group) -> dict[str, float]:
    """The pilot's figures for the group at the nearest delay. Without u, noise is stochastic."""
    rows = [row for row in pilot if row.qubits in (group, ()) and row.estimate("F")]
    if not rows:
        raise InputError(f"pilot: it has no estimate of F for {'-'.join(group)}")
    delay_ns = point.delay_ns or 0
    row = min(rows, key=lambda row: (row.case != point.case, abs((row.delay_ns or 0) - delay_ns)))
    values = {name: found.value for name, found in row.result.estimates.items() if found}
    return {"u": values["decay"] ** 2, "nonunital": 0.0} | values
