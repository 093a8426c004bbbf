"""The types that declare a number of a device: once, for files, models, fits and advice alike."""

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import numpy as np

Kind = Literal["lifetime", "duration", "frequency", "angle", "chance", "infidelity", "number"]
When = Literal["always", "before", "during", "after"]
PAIR_GATES = "cz", "ecr", "sqrt_iswap"
_UNITS = {"lifetime": "ns", "duration": "ns", "frequency": "MHz"}
_REPORTED_SCALES = {"us": 1e3, "khz": 1e-3}
_REPORTED_WORDS = {"us": " µs", "khz": " kHz", "rad": " rad"}


@dataclass(frozen=True, eq=False)
class Field:
    """One number of a `Qubit` or a `Coupling`. Its bounds are in its `unit`."""

    name: str  # the attribute, such as detuning_mhz. In a coupling's, 1 and 2 are its two qubits.
    kind: Kind
    _: KW_ONLY
    qubit_count: int = 1  # 1 on a qubit, 2 on a coupling
    key: str = ""  # in a device file; by default the name without _ns or _mhz
    default: float | None = 0.0
    low: float = -math.inf
    high: float = math.inf
    open: bool = False  # the bounds themselves are not allowed
    reported: str = ""  # in results; by default a cause's name, in kHz if it is in MHz
    meaning: str = ""  # for the docstring of its holder

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", self.key or re.sub("_(ns|mhz)$", "", self.name))

    @cached_property
    def mirror(self) -> str:
        """The other attribute, if any, that takes its place when a pair is named the other way."""
        other = self.name.translate(str.maketrans("12", "21"))
        return other if self.qubit_count == 2 and other != self.name else ""

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "")

    @property
    def per_reported(self) -> float:
        """A reported value times this is the attribute's."""
        return _REPORTED_SCALES.get(self.reported.rpartition("_")[2], 1.0)


@dataclass(frozen=True, eq=False)
class Generator:
    """How a term of size x acts: as exp(−i·x·operator), or "always" as the Hamiltonian 2π·x·it.

    The operator is given on three levels of each of the term's qubits, and cut to those in use.
    """

    operator: np.ndarray
    when: tuple[When, ...] = ()  # relative to the term's gates
    jump: bool = False  # it is a jump operator instead, or a stack of them, and x the chance
    # The rotation of which the jump is what is left. It is played where the register can hold it.
    rotation: "Generator | None" = None

    @cached_property
    def leaks(self) -> bool:
        """Whether it leads out of the qubit levels."""
        inside = [0, 1] if len(self.operator) == 3 else [0, 1, 3, 4]
        return bool(np.delete(self.operator[:, inside], inside, axis=0).any())


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What a fit assumes. Rates, frequencies and durations get their widths from the circuits."""

    width: float = math.nan  # far wider than any value that a run could measure
    # How large it can be while the circuits keep their signal. By default their lengths say.
    early: float | None = None
    centre: float = 0.0  # a share of `early` where the lengths set that
    low: float = -math.inf
    high: float = math.inf
    stated: bool = False  # it is centred on the device file's value, if there is one


@dataclass(frozen=True, kw_only=True)
class Knob:
    """The control that a lab turns to remove a miscalibration, whose unit it has."""

    name: str  # in results
    words: str = ""  # for a table of corrections
    setting: str  # the attribute that holds how far it has been turned
    # What to tell the user: {way} is Raise or Lower, {size} and {percent} are the change without
    # its sign and {change} with it, and {qubits}, {first} and {second} are names.
    advice: str
    slope: int = 1  # of the miscalibration, as the knob is raised
    relative: bool = False  # the control is multiplied by 1 + the setting
    virtual: bool = False  # it is a virtual Z, which is exact and moves nothing else

    def combined(self, first: float, second: float) -> float:
        """Two settings, one on top of the other."""
        return first + second + first * second * self.relative

    def change_for(self, miscalibration: float) -> float:
        """The change that brings a miscalibration to zero."""
        return 1 / (1 + miscalibration) - 1 if self.relative else -self.slope * miscalibration

    def error_after(self, miscalibration: float, change: float) -> float:
        """What a miscalibration becomes when the knob is turned."""
        return self.combined(miscalibration, self.slope * change)


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorTerm(Field):
    """One physical error, and all that is known of it in advance."""

    gates: tuple[str, ...] = ()  # the native gates that have it, if any; a pair's set `qubit_count`
    generator: Generator | None = None  # None if the dynamics work it out from several values
    prior: Prior | None = None  # None if circuits are not fitted for it
    # The fit's parameter; by default the name. It differs where the likelihood would not be regular
    # as the error vanishes: a rate stands for a lifetime, a variance for a spread, and the part
    # above the coherence limit for an infidelity.
    fitted: str = ""
    # It is costly to model, and so is fitted only once a search has found it.
    on_demand: bool = False
    # Circuits see it with the other sign on a machine whose virtual Z is mirrored. An error that a
    # virtual Z corrects is stated in the machine's own sense, and so does not.
    reverses: bool = False
    scale: float = 0.0  # a typical error, or share of a lifetime; 0 if `compare` leaves it alone
    cause: str = ""  # the diagnosis's code for it
    words: str = ""  # as in "the detuning of Q1"
    per: str = ""  # as in "1e-4 per X90"
    knob: Knob | None = None
    remedy: str = ""  # what helps where no knob does
    # The run to make after that: settings of its file, and any other "change" in words.
    check: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "fitted", self.fitted or self.name)
        if self.gates and self.gates[0] in PAIR_GATES:
            object.__setattr__(self, "qubit_count", 2)
        if self.vanishes and not self.reported:
            object.__setattr__(self, "reported", self.name.replace("_mhz", "_khz"))

    @property
    def signed(self) -> bool:
        """Whether it is a rotation, whose infidelity goes as its square."""
        return self.low < 0

    @property
    def vanishes(self) -> bool:
        """Whether a sound device has none of it, so that any which shows is a cause."""
        return bool(self.cause) and self.kind not in ("lifetime", "infidelity")

    @property
    def quantity(self) -> str:
        """The key of its estimate in a diagnosis."""
        return self.reported or self.fitted

    @property
    def unit_words(self) -> str:
        """What follows its estimate in a sentence."""
        unit = _REPORTED_WORDS.get(self.reported.rpartition("_")[2], "")
        return unit + f" per {self.per}" * bool(self.per)

    def belongs_to(self, gate: str) -> bool:
        return not self.gates or gate in self.gates

    @cached_property
    def setting(self) -> Field:
        """Where a device holds the setting of its knob."""
        assert self.knob
        return Field(
            name=self.knob.setting,
            kind=self.kind,
            qubit_count=self.qubit_count,
            low=-1 if self.knob.relative else -math.inf,
            open=self.knob.relative,
            meaning=f"The correction of `{self.name}` that is set on the controller.",
        )
