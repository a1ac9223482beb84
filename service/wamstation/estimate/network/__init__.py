"""Keeping receivers on one time: joining, clock steps, and the hold on the host's clock."""
