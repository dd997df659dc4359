"""The command line, its files, and pnrt as an installed service."""
