"""Agents that rank the nodes, and leave the amounts to `by_priority`."""
