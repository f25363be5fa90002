"""The `es` agent, which reads only the nodes' totals, and its training by evolution strategies."""
