"""The studies of Nakata et al., repeated on simulated data. Each module has one `study`."""
