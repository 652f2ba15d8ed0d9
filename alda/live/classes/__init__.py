"""Attaches rules to Python classes and modules."""
