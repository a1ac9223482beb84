"""Outputs. Each knows only the messages in `wamstation.messages`."""
