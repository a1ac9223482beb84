"""The slower fit beside the filter: where each antenna really is, how its delay varies, and how well both are known."""
