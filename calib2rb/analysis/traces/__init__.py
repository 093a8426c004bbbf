"""T1, Ramsey, echo and ZZ: a signal against delay, fitted without starting guesses."""
