"""The running station: feeds in, the pipeline in its own thread, updates out."""
