"""The demo: a simulated network, and a table that holds its tracks against the truth."""
