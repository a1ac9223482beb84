"""Results over TCP in the forms that readsb takes: Beast frames and SBS lines."""
