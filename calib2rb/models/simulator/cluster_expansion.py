"""The compiled loop for many groups that are coupled by ZZ, at a cost that grows as their number.

It keeps each group's state, and for each two coupled groups their correlation: the joint state
minus the product of their own. That is exact for two groups. For more it leaves out the correlation
of groups that are not coupled directly, which enters at the fourth order in ZZ.

States are complex, in the basis in which Z rotations and ZZ only multiply them by phases. The last
axis of every state counts circuits, which all play the same instructions.
"""

from typing import NamedTuple

import numpy as np

from calib2rb.models.simulator.jit import Array, compiled, inlined

ROTATE, GATE, KICK, NOTE = range(4)


class Network(NamedTuple):
    """Padded to the largest group's size d. A site is a qubit, and an edge two groups."""

    sizes: Array  # (groups,)
    traces: Array  # (groups, d): 1 for the populations
    homes: Array  # (sites,): the group of each
    levels: Array  # (sites, d): its excitation in each population
    charges: Array  # (sites, d): Rz(θ) multiplies an entry by exp(−iθ·charge)
    edges: Array  # (edges, 2)
    ends: Array  # (groups, most, 2): each edge at a group, and which of its ends; −1 pads
    gates: Array  # (gates, groups, d, d)
    kicks: Array  # (kicks, edges, d, d): the factors that ZZ gives the joint state


@compiled
def walk(
    network: Network, code: Array, turns: Array, states: Array, links: Array, noted: Array
) -> None:
    """Plays rows of (kind, number) on `states` (groups, d, rows) and `links` (edges, d, d, rows).

    ROTATE takes exp(−iθ) from `turns` (turns, sites, rows), and NOTE writes each site's excitation
    to `noted` (notes, sites, rows), both in order.
    """
    sizes, traces, homes, levels, charges, edges, ends, gates, kicks = network
    rows, turn, note = states.shape[2], 0, 0
    work, due, kicked = np.empty_like(states[0]), np.ones_like(kicks[0]), False
    for place in range(len(code)):
        kind, number = code[place, 0], code[place, 1]
        if kind == KICK:  # kicks commute with each other and with turns, so they can wait
            due *= kicks[number]
            kicked = True
        if kicked and (kind == GATE or place == len(code) - 1):
            _kick(sizes, traces, edges, ends, due, states, links)
            due[:], kicked = 1, False
        if kind == GATE:
            _multiply(gates[number], network, states, links)
        elif kind == ROTATE:
            for site in range(len(homes)):
                for i in range(sizes[homes[site]]):
                    charge = charges[site, i]
                    if charge != 0:
                        for row in range(rows):
                            phase = turns[turn, site, row]
                            phase = phase if charge > 0 else np.conj(phase)
                            work[i, row] = phase if abs(charge) == 1 else phase * phase
                        for row in range(rows):
                            states[homes[site], i, row] *= work[i, row]
                        _scale(homes[site], i, -1, work, sizes, edges, ends, links)
            turn += 1
        elif kind == NOTE:
            for site in range(len(homes)):
                for i in range(sizes[homes[site]]):
                    if levels[site, i]:
                        for row in range(rows):
                            level = levels[site, i] * states[homes[site], i, row].real
                            noted[note, site, row] += level
            note += 1


@compiled
def _multiply(gates: Array, network: Network, states: Array, links: Array) -> None:
    """Each group's gate, on its state and on its side of each correlation."""
    sizes, edges, rows = network.sizes, network.edges, states.shape[2]
    work = np.empty(links.shape[1:], np.complex128)
    columns, row_of_work = states.reshape(len(sizes), -1, 1, rows), work[:1]
    for group in range(len(sizes)):
        _apply(gates[group], sizes[group], 1, columns[group], row_of_work)
        for i in range(sizes[group]):
            for row in range(rows):
                states[group, i, row] = work[0, i, row]
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        _apply(gates[a], sizes[a], sizes[b], links[edge], work)
        _apply(gates[b], sizes[b], sizes[a], work, links[edge])


@inlined
def _apply(gate: Array, size: int, other_size: int, source: Array, into: Array) -> None:
    """The gate acts on the first axis, which then changes places with the second."""
    into[:] = 0
    for i in range(size):
        for j in range(size):
            entry = gate[i, j]
            if entry != 0:
                for k in range(other_size):
                    for row in range(source.shape[2]):
                        into[k, i, row] += entry * source[j, k, row]


@inlined
def _scale(group, i, skipped, factors, sizes, edges, ends, links) -> None:  # type: ignore[no-untyped-def]
    """Multiplies entry i of a group's side of its correlations, but for one edge's."""
    for k in range(ends.shape[1]):
        edge, side = ends[group, k, 0], ends[group, k, 1]
        if edge >= 0 and edge != skipped:
            for other in range(sizes[edges[edge, 1 - side]]):
                a, b = (other, i) if side else (i, other)
                for row in range(links.shape[3]):
                    links[edge, a, b, row] *= factors[i, row]


@compiled
def _kick(sizes, traces, edges, ends, factors, states, links) -> None:  # type: ignore[no-untyped-def]
    """ZZ on each edge in turn. The groups' other correlations feel it as a mean field."""
    rows = states.shape[2]
    after = np.empty((2, states.shape[1], rows), np.complex128)
    field = np.empty_like(after)
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        after[:], field[:] = 0, 0
        for i in range(sizes[a]):
            for j in range(sizes[b]):
                factor = factors[edge, i, j]
                for row in range(rows):
                    joint = links[edge, i, j, row] + states[a, i, row] * states[b, j, row]
                    links[edge, i, j, row] = factor * joint
                if traces[b, j]:
                    for row in range(rows):
                        after[0, i, row] += links[edge, i, j, row]
                        field[0, i, row] += factor * states[b, j, row].real
                if traces[a, i]:
                    for row in range(rows):
                        after[1, j, row] += links[edge, i, j, row]
                        field[1, j, row] += factor * states[a, i, row].real
        for i in range(sizes[a]):
            for j in range(sizes[b]):
                for row in range(rows):
                    links[edge, i, j, row] -= after[0, i, row] * after[1, j, row]
        for side in range(2):
            group = edges[edge, side]
            for i in range(sizes[group]):
                if not traces[group, i]:  # ZZ leaves the populations as they are
                    for row in range(rows):
                        states[group, i, row] = after[side, i, row]
                    _scale(group, i, edge, field[side], sizes, edges, ends, links)
