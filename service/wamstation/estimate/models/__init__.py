"""What the estimator assumes of signals, aircraft, altimeters and ADS-B."""
