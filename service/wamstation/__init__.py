"""Wide-area multilateration from Mode S receivers whose clocks are not synchronised."""
