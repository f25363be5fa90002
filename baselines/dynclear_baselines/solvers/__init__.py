"""Solvers that know no round: programs, HiGHS, cvxpy and linear algebra. Nothing is public."""
