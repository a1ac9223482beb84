"""Results on disk: the track log, and the files that mlat-server writes."""
