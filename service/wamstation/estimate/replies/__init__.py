"""Aircraft that have only Mode A/C. This reads the clocks, the survey and the Mode S tracks, and changes none."""
