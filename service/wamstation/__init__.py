"""Wide-area multilateration from Mode S receivers whose clocks are not synchronised.

    inputs ─► ingest ─► schedule ─► correlate ─► decode ─► estimate ─► explain ─► outputs
              └──────────────────── the stages, joined by pipeline.py ────────┘

`storage` keeps recordings and the state file, `daemon` runs it all live, and `merge` joins several stations.
The public interface is `pipeline`, `settings`, `messages`, `ports` and `simulate`. See `docs/architecture.md`.
"""
