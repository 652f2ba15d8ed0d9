"""Answers queries from relations that it does not keep: whole, by demand, or for one row from the top down."""
