"""Playing a plan on a Cirq sampler: as sweeps where it takes them, else circuit by circuit."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import cirq
import numpy as np

from calib2rb.circuits.formats.phased import VIRTUAL_Z, check_plan
from calib2rb.circuits.formats.to_cirq import MEASUREMENT_KEY, X90, cirq_templates
from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.plans.order import in_planned_order
from calib2rb.circuits.plans.plan import Plan
from calib2rb.runs.backends.backend import Backend
from calib2rb.runs.backends.failures import RefusedError, is_refusal, named, with_retries
from calib2rb.runs.backends.results import TICK_S, PlayedShots, Store, histogram_of
from calib2rb.runs.backends.rounds import helpings, sweeps
from calib2rb.runs.backends.vendors import refuser_of_waits, without_mitigation
from calib2rb.runs.storage.folder import Run
from device_models._io.errors import SamplerError

Numbered = tuple[int, cirq.Circuit]


class CirqPlayer:
    """Every call goes through `run_batch`, so that a sampler's own version of it is respected."""

    def __init__(self, plan: Plan, backend: Backend, limits: Limits) -> None:
        self.plan, self.backend, self.limits = plan, backend, limits
        self.sampler = without_mitigation(backend.sampler)
        check_plan(plan, backend.form, no_waits_in=refuser_of_waits(backend.sampler))
        self.render = backend.renderer(plan.register)
        self.clock_s = 0.0  # when the last circuit was played

    def __call__(self, run: Run, lacking: np.ndarray, store: Store) -> None:
        wanted = self.backend.sweeps
        wanted = _gains_from_sweeps(self.backend.sampler) if wanted is None else wanted
        if not (
            wanted and self.backend.form == VIRTUAL_Z and self._play_sweeps(run, lacking, store)
        ):
            self._play_circuits(run, lacking, store)

    def _play_sweeps(self, run: Run, lacking: np.ndarray, store: Store) -> bool:
        """False if the sampler fails on its first sweep but plays a circuit of it."""
        plan = self.plan
        template_of = cirq_templates(plan, self.backend.qubit_map, self.backend.x90 or X90)
        for number, sweep in enumerate(sweeps(plan, lacking, self.limits, self.backend.batch_size)):
            template, played = template_of(sweep.block), PlayedShots()
            circuit, rows = template.circuit, template.sweep(sweep.angles_rad(plan))
            call = partial(self.sampler.run_batch, [circuit], [rows], sweep.shots)
            in_doubt = number == 0 and self.backend.sweeps is None
            recurs = _may_be_the_symbols if in_doubt else is_refusal
            try:
                self._retrying(run, sweep.circuits.tolist(), call, played, recurs)
            except SamplerError as error:
                if not in_doubt or isinstance(error.__cause__, OSError):
                    raise
                return self._probe(int(sweep.circuits[0]), sweep.shots, store, error)
            store(played)
        return True

    def _probe(self, number: int, shots: int, store: Store, error: SamplerError) -> bool:
        others = np.arange(self.plan.circuit_count) != number
        ((_, circuit),), played = in_planned_order(self.plan, self.render, others), PlayedShots()
        try:
            self._take([number], self._call([circuit], [shots]), played)
        except Exception as again:  # so it was not the symbols
            if isinstance(error, RefusedError) and not is_refusal(again):
                return False  # nor a refusal, and finished circuits get the retries
            raise error from error.__cause__
        store(played)
        return False

    def _play_circuits(self, run: Run, lacking: np.ndarray, store: Store) -> None:
        for shots in helpings(lacking, self.limits):
            for batch in self._batches(shots):
                played = PlayedShots()
                try:
                    self._play_batch(run, batch, shots, played)
                finally:  # also on Ctrl-C
                    if played:
                        store(played)

    def _batches(self, shots: np.ndarray) -> Iterator[list[Numbered]]:
        pending = in_planned_order(self.plan, self.render, shots == 0)
        by_shots = (self.limits.job_shots or np.inf) / max(shots.max(), 1)
        size = int(min(self.backend.batch_size, self.limits.job_circuits or np.inf, by_shots))
        while batch := list(islice(pending, size)):
            yield batch

    def _play_batch(
        self, run: Run, batch: list[Numbered], shots: np.ndarray, played: PlayedShots
    ) -> None:
        def play(part: Sequence[Numbered], recurs: Callable[[Exception], bool]) -> None:
            numbers = [number for number, _ in part]
            call = self._call([circuit for _, circuit in part], shots[numbers].tolist())
            self._retrying(run, numbers, call, played, recurs)

        # Cirq's own `run_batch` plays one by one as well, and drops them all if one fails.
        if len(batch) > 1 and _batches_itself(self.backend.sampler):
            # Unless the network failed, one circuit may have, and a retry would waste the rest.
            with suppress(RefusedError):
                play(batch, lambda error: not isinstance(error, OSError))
                return
        for one in batch:
            play([one], is_refusal)

    def _call(self, circuits: list[cirq.Circuit], shots: list[int]) -> Callable[[], Any]:
        repetitions = shots[0] if len(set(shots)) == 1 else shots
        return partial(self.sampler.run_batch, circuits, repetitions=repetitions)

    def _retrying(
        self,
        run: Run,
        numbers: list[int],
        call: Callable[[], Any],
        played: PlayedShots,
        recurs: Callable[[Exception], bool],
    ) -> None:
        with_retries(
            partial(self._take, numbers, call, played),
            retries=self.backend.retries,
            wait_s=self.backend.retry_wait_s,
            what=named(run, numbers),
            recurs=recurs,
        )

    def _take(self, numbers: list[int], call: Callable[[], Any], played: PlayedShots) -> None:
        """Make the call. Its circuits are taken to be spread evenly over the time it lasts."""
        start_s = max(time.time(), self.clock_s + TICK_S)
        results = [result for program in call() for result in program]
        step_s = max((time.time() - start_s) / len(numbers), TICK_S)
        measured, width = (
            [r.measurements[MEASUREMENT_KEY] for r in results],
            len(self.plan.register),
        )
        sound = (m.shape[1:] == (width,) and np.isin(m, (0, 1)).all() for m in measured if len(m))
        if len(measured) != len(numbers) or not all(sound) or not any(map(len, measured)):
            raise LookupError(f"it did not give shots of {width} bit(s) for each of the circuits")
        for place, (number, shots) in enumerate(zip(numbers, measured, strict=True)):
            self.clock_s = start_s + place * step_s
            played.add(number, *histogram_of(shots), self.clock_s)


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
