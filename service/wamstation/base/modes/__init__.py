"""The fields of Mode S frames."""
