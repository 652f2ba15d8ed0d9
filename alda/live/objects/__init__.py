"""Follows what the expressions of maintained rules read: tracked objects, live sets, and what cannot be followed."""
