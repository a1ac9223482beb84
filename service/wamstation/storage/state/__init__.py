"""The state file: what the survey has learnt, kept across a restart."""
