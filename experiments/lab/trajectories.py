"""Circuits on a `Chip`, as quantum trajectories: a ket for every shot.

A virtual Z turns no state, and only moves the axes of later drives. So a tail keeps its own pulse's
axis, and neither the defect nor a CZ's exchanges feel it.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from experiments.lab.chip import Chip, Step

_LONGEST_SLICE = 0.005  # of T2, so that two jumps seldom fall into one step


class Circuit(NamedTuple):
    steps: Sequence[Step]
    frames_rad: np.ndarray  # (steps, qubits): the sum of all virtual Z gates before each step


class Player:
    def __init__(self, chip: Chip) -> None:
        self.chip, self.halves = chip, cache(chip.halves)
        self.slice_ns = _LONGEST_SLICE * min(each.t2 for each in chip.transmons)

    def unitaries(self, circuit: Circuit) -> tuple[np.ndarray, list[Step], np.ndarray]:
        """Those from the middle of each step to the middle of the next, and which steps it has."""
        chip, (steps, frames_rad) = self.chip, self._sliced(circuit)
        kinds = {step: k for k, step in enumerate(dict.fromkeys(steps))}
        which = np.array([kinds[step] for step in steps])
        halves = zip(*map(self.halves, kinds), strict=True)
        first, second, tails, durations_ns = map(np.array, halves)
        starts_ns = np.cumsum(durations_ns[which]) - durations_ns[which]
        pulsed = np.array([[site in step.sites for site in chip.sites] for step in kinds])[which]
        gates = np.array([step.kind == chip.gate for step in kinds])[which]
        areas = np.pi / 4 * np.array(chip.tails) * pulsed * np.exp(-1j * frames_rad)
        areas = _fading(areas, np.exp(-durations_ns[which] / chip.tail_ns))
        fluxes = _fading(gates[:, None] + 0j, np.exp(-durations_ns[which] / chip.flux_tail_ns))
        if chip.gate == "cz":  # no drive sets its phase
            frames_rad = np.where(
                gates[:, None], np.outer(chip.beat * starts_ns, [1, 0]), frames_rad
            )
        frames = np.exp(1j * frames_rad @ chip.charges)
        lagging = np.exp(1j * chip.flux_tail_rad * gates[:, None] * fluxes.real * chip.levels[0])
        areas = areas * np.exp(1j * frames_rad)
        single = (each.astype(np.complex64) for each in (first, second, tails, areas))
        frames[1:] *= frames[:-1].conj() * lagging[:-1]
        return _joined(*single, frames.astype(np.complex64), which), list(kinds), which

    def outcomes(
        self,
        circuit: Circuit,
        starts: np.ndarray,
        shifts: np.ndarray,
        t1_factors: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The levels (shots, qubits) that are found, from such levels and shifts of frequency."""
        chip, (unitaries, kinds, which) = self.chip, self.unitaries(circuit)
        kets = np.zeros((unitaries.shape[1], len(starts)), dtype=np.complex64)
        kets[np.ravel_multi_index(starts.T, (3,) * starts.shape[1]), np.arange(len(starts))] = 1
        jumps, chances = zip(*(chip.jumps(step, t1_factors) for step in kinds), strict=True)
        losses = np.array(chances) @ np.sum(np.abs(jumps[0]) ** 2, axis=1) / 2
        durations_ns = np.array([self.halves(step).duration_ns for step in kinds])
        phases = np.multiply.outer(durations_ns, chip.levels.T @ shifts.T).astype(np.float32)
        factors = np.exp(-losses[..., None], dtype=np.float32) * (
            np.cos(phases) - 1j * np.sin(phases)
        )
        kets = _evolved(kets, unitaries, which, factors, jumps[0], np.array(chances), rng)
        odds = np.cumsum(np.abs(kets) ** 2, axis=0)
        return chip.levels.T[np.sum(odds < rng.random(len(starts)) * odds[-1], axis=0)].astype(int)

    def _sliced(self, circuit: Circuit) -> Circuit:
        """With long waits in slices, and one at the end in which the last tail fades."""
        steps, counts = [], []
        for step in (*circuit.steps, Step("delay", wait_ns=4 * self.chip.tail_ns)):
            counts.append(count := max(math.ceil(step.wait_ns / self.slice_ns), 1))
            steps += [step if count == 1 else step._replace(wait_ns=step.wait_ns / count)] * count
        frames_rad = np.vstack([circuit.frames_rad, np.zeros(len(self.chip.transmons))])
        return Circuit(steps, frames_rad.repeat(counts, axis=0))


@numba.njit(cache=True)
def _fading(sources, fades):
    """What is left of all earlier steps' sources when each step begins."""
    left = np.zeros_like(sources)
    for k in range(1, len(sources)):
        left[k] = left[k - 1] * fades[k - 1] + sources[k - 1]
    return left


@numba.njit(cache=True, fastmath=True)
def _joined(first, second, tails, areas, between, which):
    size = first.shape[1]
    joined, tail = np.empty((len(which), size, size), first.dtype), np.empty_like(first[0])
    for k, kind in enumerate(which):
        opening = first[kind]
        if np.abs(areas[k]).max() > 1e-6:
            tail[:] = 0
            for site in range(areas.shape[1]):
                for i in range(size):
                    for j in range(size):
                        entry = areas[k, site] * tails[kind, site, i, j]
                        tail[i, j] += entry
                        tail[j, i] += entry.conjugate()
            once = opening @ tail
            opening = opening - np.complex64(1j) * once - np.float32(0.5) * (once @ tail)
        joined[k] = (opening * between[k]) @ second[which[k - 1]] if k else opening * between[k]
    return joined


@numba.njit(cache=True, fastmath=True)
def _evolved(kets, unitaries, which, factors, jumps, chances, rng):
    """A ket jumps when its norm falls below a number that was drawn for it."""
    size, shots = kets.shape
    due, norms = rng.random(shots).astype(np.float32), np.empty(shots, np.float32)
    # Real and imaginary parts lie apart, so that the loops over shots take many at once.
    real, imag = kets.real.copy(), kets.imag.copy()
    cosines, sines = factors.real.copy(), factors.imag.copy()
    next_real, next_imag = np.empty_like(real), np.empty_like(real)
    for k, kind in enumerate(which):
        norms[:] = 0
        for i in range(size):
            x, y, c, s = next_real[i], next_imag[i], cosines[kind, i], sines[kind, i]
            x[:], y[:] = 0, 0
            for j in range(0, size, 3):
                _add_three(x, y, unitaries[k, i, j : j + 3], real[j : j + 3], imag[j : j + 3])
            for n in range(shots):
                x[n], y[n] = x[n] * c[n] - y[n] * s[n], x[n] * s[n] + y[n] * c[n]
                norms[n] += x[n] * x[n] + y[n] * y[n]
        real, imag, next_real, next_imag = next_real, next_imag, real, imag
        for n in range(shots):
            if norms[n] < due[n]:
                ket = real[:, n] + np.complex64(1j) * imag[:, n]
                _jump(ket, jumps, chances[kind], rng.random())
                real[:, n], imag[:, n], due[n] = ket.real, ket.imag, rng.random()
    return real + np.complex64(1j) * imag


@numba.njit(cache=True, fastmath=True)
def _add_three(x, y, entries, real, imag):
    """Adds to x + iy what three states give through three entries of a row."""
    a, b, c = entries
    if a == 0 and b == 0 and c == 0:
        return
    (xa, xb, xc), (ya, yb, yc) = (real[0], real[1], real[2]), (imag[0], imag[1], imag[2])
    for n in range(len(x)):
        x[n] += a.real * xa[n] + b.real * xb[n] + c.real * xc[n]
        x[n] -= a.imag * ya[n] + b.imag * yb[n] + c.imag * yc[n]
        y[n] += a.real * ya[n] + b.real * yb[n] + c.real * yc[n]
        y[n] += a.imag * xa[n] + b.imag * xb[n] + c.imag * xc[n]


@numba.njit(cache=True, fastmath=True)
def _jump(ket, jumps, chances, drawn):
    after = (jumps.reshape(-1, len(ket)) @ ket.astype(np.complex128)).reshape(len(jumps), -1)
    norms = (after.real**2 + after.imag**2).sum(axis=1)
    odds = np.cumsum(chances * norms)
    if odds[-1] > 0:
        chosen = np.searchsorted(odds, drawn * odds[-1])
        ket[:] = after[chosen] / np.sqrt(norms[chosen])
