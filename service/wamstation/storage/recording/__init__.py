"""Recordings: a folder with `receivers.csv`, and the bytes and arrival times of each feed."""
