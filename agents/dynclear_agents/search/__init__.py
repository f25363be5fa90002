"""Agents that try many rescues on the true round at each decision, and take the best."""
