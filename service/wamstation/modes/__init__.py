"""What Mode S frames say: address, altitude, identity and claimed position."""
