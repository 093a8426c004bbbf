"""What noise costs an error-correcting code, and a device's noise for Cirq and stim."""
