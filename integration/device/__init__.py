"""The device on the wire, as a PLC sees it."""
