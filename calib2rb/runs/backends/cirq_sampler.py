"""Playing a plan on a Cirq sampler: as sweeps where it takes them, else circuit by circuit."""

import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import islice
from typing import Any

import cirq
import numpy as np

from calib2rb.circuits.formats.checks import VIRTUAL_Z, check_plan
from calib2rb.circuits.formats.to_cirq import MEASUREMENT_KEY, X90, cirq_templates
from calib2rb.circuits.plans.plan import Plan, in_planned_order
from calib2rb.runs.backends.backend import Backend, is_ionqs, vendor_of
from calib2rb.runs.backends.player import (
    TICK_S,
    Played,
    Player,
    RefusedError,
    histogram_of,
    is_refusal,
)
from calib2rb.runs.backends.rounds import helpings, sweeps
from device_models._io.errors import SamplerError


class CirqPlayer(Player):
    """Every call goes through `run_batch`, so that a sampler's own version of it is respected."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        super().__init__(plan, backend)
        check_plan(plan, backend.form, no_waits_in=vendor_of(backend.sampler).refuser_of_waits)
        self.sampler, self.render = backend.sampler, backend.renderer(plan.register)
        self.clock_s = 0.0  # when the last circuit was played
        # From 500 shots IonQ would vary the qubits and the pulses, and its sampler has no switch.
        if is_ionqs(self.sampler):
            self.sampler = copy(self.sampler)
            self.sampler._service = service = copy(self.sampler._service)
            service.create_job = partial(service.create_job, error_mitigation={"debiasing": False})

    def play(self) -> None:
        wanted = self.backend.sweeps
        wanted = _gains_from_sweeps(self.sampler) if wanted is None else wanted
        if wanted and self.backend.form == VIRTUAL_Z and self._play_sweeps():
            return
        for shots in helpings(self.lacking, self.limits):
            pending = in_planned_order(self.plan, self.render, shots == 0)
            by_shots = (self.limits.job_shots or np.inf) / shots.max()
            size = int(min(self.backend.batch_size, self.limits.job_circuits or np.inf, by_shots))
            while batch := dict(islice(pending, size)):
                self._play_batch(batch, shots)

    def _play_sweeps(self) -> bool:
        """False if the sampler fails on its first sweep but plays a finished circuit of it."""
        plan, backend = self.plan, self.backend
        template_of = cirq_templates(plan, backend.qubit_map, backend.x90 or X90)
        for number, sweep in enumerate(sweeps(plan, self.lacking, self.limits, backend.batch_size)):
            template, circuits = template_of(sweep.block), sweep.circuits.tolist()
            rows = template.sweep(sweep.angles_rad(plan))
            call = partial(self._call, circuits, [template.circuit], [rows], sweep.shots)
            in_doubt = number == 0 and backend.sweeps is None
            recurs = _may_be_the_symbols if in_doubt else is_refusal
            try:
                played = self.retrying(call, self.named(circuits), recurs)
            except SamplerError as error:
                if not in_doubt or isinstance(error.__cause__, OSError):
                    raise
                self._probe(circuits[0], sweep.shots, error)
                return False
            self.store(played)
        return True

    def _probe(self, number: int, shots: int, error: SamplerError) -> None:
        others = np.arange(self.plan.circuit_count) != number
        ((_, circuit),) = in_planned_order(self.plan, self.render, others)
        try:
            played = self._call([number], [circuit], repetitions=shots)
        except Exception as again:  # so it was not the symbols
            if isinstance(error, RefusedError) and not is_refusal(again):
                return  # nor a refusal, and finished circuits get the retries
            raise error from error.__cause__
        self.store(played)

    def _play_batch(self, batch: dict[int, cirq.Circuit], shots: np.ndarray) -> None:
        def play(numbers: list[int], recurs: Callable[[Exception], bool]) -> Played:
            circuits, own = [batch[number] for number in numbers], shots[numbers].tolist()
            repetitions = own[0] if len(set(own)) == 1 else own
            call = partial(self._call, numbers, circuits, repetitions=repetitions)
            return self.retrying(call, self.named(numbers), recurs)

        played: Played = {}
        try:
            # Cirq's own `run_batch` plays one by one as well, and drops them all if one fails.
            if len(batch) > 1 and _batches_itself(self.sampler):
                # Unless the network failed, one circuit may have, and a retry would waste the rest.
                with suppress(RefusedError):
                    played = play(list(batch), lambda error: not isinstance(error, OSError))
                    return
            for number in batch:
                played |= play([number], is_refusal)
        finally:  # also on Ctrl-C
            if played:
                self.store(played)

    def _call(self, numbers: list[int], *arguments: Any, **options: Any) -> Played:
        """The circuits of one `run_batch` are taken to be spread evenly over the time it lasts."""
        start_s, width = max(time.time(), self.clock_s + TICK_S), len(self.plan.register)
        results = [each for own in self.sampler.run_batch(*arguments, **options) for each in own]
        step_s = max((time.time() - start_s) / len(numbers), TICK_S)
        measured = [result.measurements[MEASUREMENT_KEY] for result in results]
        sound = (m.shape[1:] == (width,) and np.isin(m, (0, 1)).all() for m in measured if len(m))
        if len(measured) != len(numbers) or not all(sound) or not any(map(len, measured)):
            raise LookupError(f"it did not give shots of {width} bit(s) for each of the circuits")
        self.clock_s = start_s + (len(numbers) - 1) * step_s
        return {
            numbers[place]: (histogram_of(shots), start_s + place * step_s)
            for place, shots in enumerate(measured)
            if len(shots)
        }


def _may_be_the_symbols(error: Exception) -> bool:
    """How code that was written for finished circuits trips over a sweep."""
    return is_refusal(error) or isinstance(error, AttributeError | LookupError | AssertionError)


def _gains_from_sweeps(sampler: Any) -> bool:
    # A local simulator would only resolve the symbols again, and slowly.
    is_local = type(sampler).__module__.partition(".")[0] in ("cirq", "calib2rb")
    if is_local or not isinstance(sampler, cirq.Sampler):
        return False
    # One that was written for `run_batch` alone has a `run_sweep` that does nothing but raise.
    code = getattr(sampler.run_sweep, "__code__", None)
    return code is None or code.co_names != ("NotImplementedError",)


def _batches_itself(sampler: Any) -> bool:
    """Google's sampler has its own `run_batch`, which by default sends a job for each circuit."""
    inherited = getattr(sampler.run_batch, "__func__", None) is cirq.Sampler.run_batch
    return not inherited and not type(sampler).__module__.startswith("cirq_google")
