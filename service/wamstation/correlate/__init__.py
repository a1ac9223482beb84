"""From receptions to message sets: which of them are one transmission."""
