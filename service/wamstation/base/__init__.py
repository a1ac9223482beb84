"""What every stage of the core stands on: arrays, geometry, the receivers and their time."""
