"""What outlives the process: recordings of feeds, and the state file."""
