"""Carries the estimator across a restart."""
