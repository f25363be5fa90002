"""Playing episodes: policies on the same episodes, in one process or many, and recordings."""
