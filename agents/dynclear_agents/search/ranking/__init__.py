"""The `rank` agent, which tries several rankings of the nodes, and its training."""
