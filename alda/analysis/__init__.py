"""Checks and rewrites. Each is a function from rules to rules, or to facts about them."""
