"""The `timing` agent, which chooses when to spend a kept budget, and its training."""
