"""Straight-line OpenQASM 3, with the declarations of OpenQASM 2 and the boxes of Braket.

OpenQASM's reference parser reads a few thousand statements a second, and an export has millions.
They repeat, so here each distinct statement is read once.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import chain

from calib2rb.readers.circuits.operations import (
    BARRIER,
    Operation,
    Operations,
    operations_of,
    unknown_gate,
    wait_on,
)
from device_models._io.errors import InputError

MOST_DECLARED = 4096  # qubits or bits in one register

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)|#pragma[^\n]*", re.S)
# A definition says what a gate does and not how it is played, so only the name counts.
_DEFINITION = re.compile(r"gate\s[^{};]*\{[^{}]*\}")
_DECLARATION = re.compile(
    r"(?P<new>qubit|bit)(?: ?\[ ?(?P<size>[0-9]{1,9}) ?\] ?| )(?P<name>\w+)"
    r"|(?P<old>qreg|creg) (?P<old_name>\w+) ?\[ ?(?P<old_size>[0-9]{1,9}) ?\]"
)
_OPERAND = re.compile(r"(\$[0-9]{1,9})|(\w+) ?(?:\[ ?([0-9]{1,9}) ?\])?")
_MEASURE = re.compile(
    r"(?P<to>[^=]+)= ?measure (?P<read>.+)|measure (?P<old>.+?) ?-> ?(?P<old_to>.+)"
)
_DELAY = re.compile(r"delay ?\[([^]]*?) ?(dt|ns|us|µs|μs|ms|s) ?\](.*)")
_GATE = re.compile(r"(\w+) ?(?:\((.*)\))?(.*)")
_BOXES = re.compile(r"^(?:box ?\{ ?|\} ?)+")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_ARITHMETIC: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CLASSICAL = re.compile(
    r"(?:for|while|if|else|switch|def|defcal|cal|let|const|input|output|extern|box|int|uint|float"
    r"|angle|bool|duration|stretch|array)\b"
)


def qasm_operations(text: str, dt_ns: float | None) -> tuple[list[Operation], list[str]]:
    """A program's operations, and the qubits that it declares."""
    for pattern in (_COMMENT, _DEFINITION):
        text = pattern.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    statements = text.split(";")
    distinct: dict[str, Operations] = dict.fromkeys(statements, ())
    likely = (" ".join(s.split()) for s in distinct if "bit" in s or "reg" in s)
    reader = _reader(tuple(m.groups() for m in map(_DECLARATION.match, likely) if m), dt_ns)
    for statement in distinct:
        try:
            distinct[statement] = reader.read(statement)
        except InputError as error:
            before = ";".join(statements[: statements.index(statement)])
            line = (before + statement.removesuffix(statement.lstrip())).count("\n") + 1
            raise InputError(f"line {line} of the program: {error}") from None
    operations = list(chain.from_iterable(map(distinct.__getitem__, statements)))
    return operations, list(chain.from_iterable(reader.qubits.values()))


class _Reader:
    """Of the statements of all programs that declare the same registers."""

    def __init__(self, declarations: tuple[tuple[str, ...], ...], dt_ns: float | None) -> None:
        self.read = lru_cache(2**18)(lambda text: self._operations(" ".join(text.split())))
        self.dt_ns = dt_ns
        self.qubits: dict[str, list[str]] = {}
        self.bits: dict[str, list[int]] = {}
        for new, new_size, new_name, old, old_name, old_size in declarations:
            kind = "qubit" if (new or old).startswith("q") else "bit"
            name, size = new_name or old_name, int(new_size or old_size or 1)
            if size > MOST_DECLARED:
                raise InputError(f"a register may have {MOST_DECLARED:,} {kind}s, not {size:,}")
            if kind == "qubit":
                self.qubits[name] = [f"{name}[{k}]" for k in range(size)]
            else:
                first = sum(map(len, self.bits.values()))
                self.bits[name] = list(range(first, first + size))

    def _operations(self, statement: str) -> Operations:
        statement = _BOXES.sub("", statement)
        gate = _GATE.fullmatch(statement)
        name = gate[1] if gate else ""
        if not statement or name in ("OPENQASM", "include", "gphase"):
            return ()
        if declared := _DECLARATION.match(statement):
            rest = statement[declared.end() :]
            return self._operations((declared["name"] or "") + rest) if rest else ()
        if not gate or _CLASSICAL.match(statement):
            raise InputError(
                f"cannot read {statement[:40]!r}; a program must list its gates one by one, "
                "without loops, conditions or variables"
            )
        if "measure" in statement:
            return self._measurements(statement)
        if name == "delay":
            return self._delay(statement)
        if "@" in statement:
            raise unknown_gate(statement)
        if name == "barrier":
            return (Operation(name, tuple(self._all(gate[3]))) if gate[3].strip() else BARRIER,)
        if name == "reset":
            return tuple(Operation(name, (wire,)) for wire in self._all(gate[3]))
        angles_rad = [_number(each) for each in gate[2].split(",")] if gate[2] else []
        operands = [_operand(each, self.qubits) for each in gate[3].split(",")]
        width = max(map(len, operands))
        if any(len(each) not in (1, width) for each in operands):
            raise InputError(f"the registers of {statement[:40]!r} differ in size")
        rows = zip(*(each * (width // len(each)) for each in operands), strict=True)
        return tuple(chain.from_iterable(operations_of(name, angles_rad, row) for row in rows))

    def _all(self, operands: str) -> list[str]:
        return [wire for each in operands.split(",") for wire in _operand(each, self.qubits)]

    def _measurements(self, statement: str) -> Operations:
        found = _MEASURE.fullmatch(statement)
        wires = self._all(found["read"] or found["old"]) if found else []
        bits = _operand(found["to"] or found["old_to"], self.bits) if found else []
        if not wires or len(wires) != len(bits) or isinstance(bits[0], str):
            raise InputError(
                f"cannot read {statement[:40]!r}; a measurement looks like c[0] = measure q[0]"
            )
        return tuple(Operation("measure", (w,), bit) for w, bit in zip(wires, bits, strict=True))

    def _delay(self, statement: str) -> Operations:
        if not (found := _DELAY.fullmatch(statement)):
            raise InputError(f"cannot read {statement[:40]!r}; a delay looks like delay[40ns] q[0]")
        wires = self._all(found[3] if found[3].strip() else ",".join(self.qubits))
        return wait_on(wires, _number(found[1]), found[2], self.dt_ns)


_reader = lru_cache(4)(_Reader)


def _operand(text: str, registers: dict[str, list]) -> list:
    found = _OPERAND.fullmatch(text.strip())
    if found and found[1]:
        return [found[1]]
    whole = registers.get(found[2], []) if found else []
    chosen = whole[int(found[3]) :][:1] if found and found[3] else whole
    if not chosen:
        raise InputError(f"{text.strip()[:30]!r} is not a qubit or bit that the program declares")
    return chosen


def _number(text: str) -> float:
    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(int(number) | float(number)):
                return float(number)
            case ast.Name(name):
                return _CONSTANTS[name]
            case ast.UnaryOp(sign, operand):
                return _ARITHMETIC[type(sign)](value(operand))
            case ast.BinOp(left, sign, right):
                return _ARITHMETIC[type(sign)](value(left), value(right))
        raise ValueError

    with suppress(ValueError):
        return float(text)
    try:
        return value(ast.parse(text.strip() if len(text) < 200 else "", mode="eval").body)
    except (SyntaxError, ValueError, KeyError, ArithmeticError):
        raise InputError(f"{text.strip()[:40]!r} is not a number such as 0.25 or -pi/2") from None
