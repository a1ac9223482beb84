"""Feeds that miss the deadline: a second, more patient pipeline serves the aircraft that need them."""
