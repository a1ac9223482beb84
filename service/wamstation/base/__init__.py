"""What the rest stands on: arrays, geometry, Mode S fields, the receivers and their time, and the process."""
