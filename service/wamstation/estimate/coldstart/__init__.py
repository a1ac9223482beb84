"""Calibrating a network from nothing, by a batch fit."""
