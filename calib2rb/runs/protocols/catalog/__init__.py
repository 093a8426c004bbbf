"""One file for each protocol. The registry finds every `PROTOCOL` here."""
