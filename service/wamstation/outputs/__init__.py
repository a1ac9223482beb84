"""From messages to the formats that other programs read. An output knows only `messages.py`."""
