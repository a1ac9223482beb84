"""Scores a recording against ADS-B that the station was not allowed to hear."""
