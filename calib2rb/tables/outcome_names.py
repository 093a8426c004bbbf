"""Which bits the outcomes of a data set stand for. Old files call them plus and minus."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from calib2rb.core.result import Finding, remark
from calib2rb.gatesets.dataset import Dataset
from calib2rb.tables.pygsti_lines import REST
from device_models._io.errors import InputError

SHORT = 8  # gates, over which errors cannot yet turn an outcome into its opposite
CLEAR_SIGMAS = 5.0  # from an even split, and a fifth of the way to a perfect one, is no guess
REVERSED_BITS = remark(
    "reversed_bits",
    "The outcomes' bits are in reverse order: the short circuits fit far better if the last bit is "
    "the first qubit's, as in Qiskit. They were read so.",
)


def outcome_numbers(
    names: Sequence[str], qubits: int, given: Mapping[str, str]
) -> tuple[dict[str, int], bool]:
    """The number of each outcome, and whether the opposite numbers are just as possible."""
    bits = [format(k, f"0{qubits}b") for k in range(2**qubits)]
    meant = {name: str(given.get(name, name)) for name in names}
    for name in given.keys() & meant.keys():
        if meant[name] not in bits:
            raise InputError(f"the outcome {name} must be one of {bits}, not {meant[name][:20]!r}")
    numbers = {name: bits.index(own) for name, own in meant.items() if own in bits}
    if len(set(numbers.values())) < len(numbers):
        raise InputError(f"two of the outcomes {list(numbers)} stand for the same bits")
    unknown = sorted((name for name in names if name not in numbers), key=lambda n: n == REST)
    free = [k for k in range(len(bits)) if k not in numbers.values()]
    # One name is left for one pattern. Digits, such as the 2 of leakage, are no name for a bit.
    named = not any(name.isdecimal() or ":" in name for name in unknown)
    if not unknown or (named and len(unknown) == len(free) and (len(free) == 1 or qubits == 1)):
        return numbers | dict(zip(unknown, free, strict=False)), len(unknown) == 2
    name = unknown[0][:80]
    raise InputError(
        f"the outcome {name!r} is not one of {', '.join(bits)}; if it stands for one of them, say "
        f"so with --outcome {shlex.quote(f'{name}={bits[-1]}')}"
    )


def has_reversed_bits(data: Dataset) -> bool:
    """Whether a pair's counts lean towards the outcomes that the other order of bits expects."""
    if data.dim != 4:
        return False
    lean = data.ideal_probabilities[:, 1] - data.ideal_probabilities[:, 2]
    lengths = np.repeat(data.lengths, len(lean) // len(data.lengths))
    if not (telling := np.abs(lean) > 0.1).any():
        return False
    lean = lean * (lengths <= np.median(lengths[telling]))  # errors scramble the long ones
    ideal = lean**2 @ data.counts.sum(axis=1)  # also the variance of what is seen
    seen = lean @ (data.counts[:, 1] - data.counts[:, 2])
    return bool(-seen > max(CLEAR_SIGMAS * np.sqrt(ideal), ideal / 5))


def is_reversed(data: Dataset, name: str) -> tuple[bool, Finding]:
    """Whether one qubit's outcome `name`, which `data` holds as 0, is really 1."""
    expected = data.ideal_probabilities @ [1, -1]
    sure = (np.abs(expected) > 0.9) & (data.lengths - 1 <= SHORT)
    shots = data.counts[sure].sum()
    lead = np.sign(expected[sure]) @ data.counts[sure] @ [1, -1]
    if abs(lead) <= max(CLEAR_SIGMAS * np.sqrt(shots), shots / 5):
        raise InputError(
            f"the short circuits do not show whether the outcome {name[:30]!r} is 0 or 1; say "
            f"which, as in --outcome {name[:30]}=1"
        )
    bit = int(lead < 0)
    return bool(bit), remark(
        "outcome_inferred",
        f"The outcome {name!r} was read as {bit}: then {(1 + abs(lead) / shots) / 2:.1%} of the "
        f"shots agree with the short circuits whose result is certain. To state it, give --outcome "
        f"{name}={bit}.",
    )
