"""From the fit of the physical model to causes, their shares of the infidelity, and corrections."""
