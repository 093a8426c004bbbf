"""Counting the irreps of U(d) in U^⊗r ⊗ Ū^⊗s. An irrep is named by its highest weight."""

import math
from collections import Counter
from itertools import combinations

from calib2rb.circuits.designs.zonal import partitions

HighestWeight = tuple[int, ...]


def irrep_dim(label: HighestWeight) -> int:
    """Weyl's dimension formula."""
    pairs = list(combinations(range(len(label)), 2))
    numerator = math.prod(label[i] - label[j] + j - i for i, j in pairs)
    return numerator // math.prod(j - i for i, j in pairs)


def multiplicities(dim: int, order: int, *, strong: bool = False) -> Counter[HighestWeight]:
    """How often each irrep occurs for r = s = t or, if `strong`, for all r, s ≤ t together."""
    counts = Counter({(0,) * dim: 1})
    for change in (1, -1):
        all_powers = counts.copy()
        for _ in range(order):
            counts = _with_one_more_factor(counts, change)
            all_powers.update(counts)
        if strong:
            counts = all_powers
    return counts


def haar_frame_potential(dim: int, order: int, *, strong: bool = False) -> int:
    """E|tr U|^(2t): t! for d ≥ t, and less below. If `strong`, its sum over the orders 0…t."""
    sizes = range(order + 1) if strong else [order]
    return sum(_tableaux(shape) ** 2 for size in sizes for shape in partitions(size, dim))


def _with_one_more_factor(counts: Counter[HighestWeight], change: int) -> Counter[HighestWeight]:
    """Pieri's rule: U adds a box to the label, and Ū removes one."""
    result: Counter[HighestWeight] = Counter()
    for label, count in counts.items():
        for k, part in enumerate(label):
            if not 0 <= k - change < len(label) or label[k - change] != part:
                result[(*label[:k], part + change, *label[k + 1 :])] += count
    return result


def _tableaux(shape: tuple[int, ...]) -> int:
    """The number of standard Young tableaux of a shape, by Frobenius's formula."""
    hooks = [part + len(shape) - 1 - k for k, part in enumerate(shape)]
    spread = math.prod(a - b for a, b in combinations(hooks, 2))
    return math.factorial(sum(shape)) * spread // math.prod(map(math.factorial, hooks))
