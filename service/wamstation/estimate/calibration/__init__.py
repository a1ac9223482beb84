"""Calibrating a network from nothing, and asking later whether another calibration would fit better."""
