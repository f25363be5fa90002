"""The static stress test: one round of losses on a table of banks."""
