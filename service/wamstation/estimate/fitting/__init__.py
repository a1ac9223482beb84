"""Least squares on times of arrival: the one robust routine, its losses, and the fits that are made with it."""
