"""Learners that see only observations and rewards. None of them clears a round."""
