"""The state file: the survey and a checkpoint, kept across a restart."""
