"""Outputs: from tracks and health to the formats that other programs read."""
