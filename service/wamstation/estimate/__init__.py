"""Clocks and aircraft, estimated together. `docs/method.md` gives the mathematics."""
