"""The OPC UA server, as its clients see it."""
