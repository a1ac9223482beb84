"""Makes a recording from the layout of LocaRDS and the OpenSky competition."""
