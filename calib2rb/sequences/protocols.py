"""What each benchmarking protocol runs on a group of qubits."""

from dataclasses import dataclass

from calib2rb.designs.base import Design
from calib2rb.designs.catalog import design, warn_if_too_low
from calib2rb.moments.pair_bases import PAIR_BASES


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Each random sequence is run from every preparation and measured in every basis."""

    kind: str  # of the design
    dim: int
    design_order: int  # that the protocol needs
    preparations: int  # the first so many computational states
    bases: tuple[str, ...]
    inverted: bool = True
    framed: bool = False  # random frames at both ends; see `sequences.ends`

    @property
    def design(self) -> Design:
        order = self.design_order if self.kind == "inductive" else None
        return design(self.kind, dim=self.dim, order=order)


def recipe(
    protocol: str,
    qubits: int,
    *,
    order: int | None = None,
    kind: str | None = None,
    bases: tuple[str, ...] | None = None,
    only_from_zero: bool = False,
) -> Recipe:
    """The recipe of a protocol. `order` is t, the highest power of a probability it averages."""
    t = moment_order(protocol, order)
    all_bases = ("X", "Y", "Z") if qubits == 1 else PAIR_BASES
    # Without the inverse, a square needs only the second moments of the design.
    needed = 2 if protocol == "unitarity" else 2 * t
    four_design = "icosahedral" if qubits == 1 else "clifford-uc"
    result = Recipe(
        kind=kind or {2: "clifford", 4: four_design}.get(needed, "inductive"),
        dim=2**qubits,
        design_order=needed,
        # Averaged over all preparations, survival decays to 1/d whatever the readout error.
        preparations=1 if only_from_zero else 2**qubits,
        bases=bases or (all_bases if t > 1 else ("Z" * qubits,)),
        inverted=protocol != "unitarity",
        framed=qubits == 2 and needed == 4,
    )
    warn_if_too_low(result.design, needed, protocol)
    return result


def moment_order(protocol: str, order: int | None) -> int:
    return order or {"2rb": 2, "unitarity": 2, "trb": 3}.get(protocol, 1)
