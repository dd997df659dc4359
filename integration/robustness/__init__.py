"""Floods, full disks, hanging threads and peers that misbehave."""
