"""`pnrt tap` and `pnrt decode`."""
