"""What the tests share: their network, a PLC, clients, C shims and the rig."""
