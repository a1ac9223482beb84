"""Surveillance data for ATC displays: CAT020 and CAT019 over UDP."""
