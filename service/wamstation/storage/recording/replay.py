"""Drives the pipeline from a recording as the daemon would have, with no waiting."""

import math
from collections.abc import Iterator

from wamstation.messages import Update
from wamstation.pipeline import Pipeline
from wamstation.storage.recording.reader import Recording

LONGEST_SILENCE_S = 120.0  # every track has ended by then, so the rest of a gap is jumped


def replay(recording: Recording, pipeline: Pipeline) -> Iterator[tuple[float, Update]]:
    """Each step's time and update. A step sees only what had arrived by its time."""
    for site in recording.sites:
        pipeline.add_receiver(site)
    now_s = heard_s = -math.inf
    while (next_s := recording.next_s) < math.inf:
        now_s = pipeline.due_s
        if now_s == -math.inf or now_s > heard_s + LONGEST_SILENCE_S:
            now_s = max(now_s, next_s)
        if next_s <= now_s:
            recording.deliver_joined(now_s, pipeline.feed_chunks)
            heard_s = now_s
        yield now_s, pipeline.advance(now_s)
    if now_s > -math.inf:
        yield now_s, pipeline.finish()
