"""pyGSTi's data sets."""
