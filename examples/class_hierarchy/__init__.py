"""The class hierarchy of a folder of Python files, found with rules, aggregates and a recursive function."""
