"""Fills the tank of tank.toml to the PLC's setpoint.

pip install . && sudo "$(command -v python)" examples/tank.py examples/tank.sock
"""

import sys

import pnrt

level, strokes = 0.0, 0
try:
    with (
        pnrt.Device(sys.argv[1] if len(sys.argv) > 1 else "tank.sock") as device,
        # Without a write for a second, the PLC sees the three as bad.
        device.writer("level", "strokes", "running", timeout=1.0) as writer,
    ):
        while snapshot := device.wait():
            setpoint = snapshot["setpoint"]  # None while it is not valid
            runs = setpoint is not None and level < float(setpoint)
            if runs:
                level, strokes = level + 0.5, strokes + 1
            writer.write(level, strokes, runs)
except pnrt.Error as error:
    sys.exit(str(error))
