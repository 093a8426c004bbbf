"""From a fit to causes, their shares of the infidelity, and corrections."""
