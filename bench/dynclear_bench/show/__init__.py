"""Showing results: tables, plots, the report and the progress bar."""
