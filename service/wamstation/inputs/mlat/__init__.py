"""A server for the mlat-client protocol, over TCP."""
