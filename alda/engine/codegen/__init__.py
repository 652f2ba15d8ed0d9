"""Generates the Python function that runs one plan over dicts."""
