"""What every command needs of the process: errors, logs, progress, tasks and the time."""
