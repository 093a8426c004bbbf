"""The measurement settings of second-order RB on a pair."""

PAIR_BASES = ("ZZ", "XX")
