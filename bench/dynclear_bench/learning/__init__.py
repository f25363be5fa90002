"""The learning benchmark: training methods under one protocol, and the tables for a paper."""
