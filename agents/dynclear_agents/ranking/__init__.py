"""Agents that search for whom to rescue, and leave the amounts to `by_priority`."""
