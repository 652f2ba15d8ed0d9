"""Holds and joins relations as NumPy arrays, which is much faster than dicts where each key has few rows.

It runs the planner's plans for a stratum that is evaluated from scratch, and `engine/scratch.py` decides when. No error
of a rule is ever raised here. For whatever might raise or overflow, the work goes back to dicts, which then judge it.

Only `coverage` can be imported without NumPy.
"""
