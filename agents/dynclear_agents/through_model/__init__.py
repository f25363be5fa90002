"""Learners through the model: their network clears each round, and takes its gradient."""
