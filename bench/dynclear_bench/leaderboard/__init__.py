"""The leaderboard: which policies play where, and the page that shows it."""

from dynclear_bench.leaderboard.page import write_leaderboard

__all__ = ["write_leaderboard"]
