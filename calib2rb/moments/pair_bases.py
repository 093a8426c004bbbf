"""The measurement settings of second-order RB on a pair."""

# They share two, one and no independent Paulis with the prepared ZZ. ZZ and XX separate u, C_I
# and C_II; without ZX, C_III would keep a share of C_I that depends on the final noise.
PAIR_BASES = ("ZZ", "ZX", "XX")
