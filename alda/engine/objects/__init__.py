"""Specializes a program for the values that it meets.

The engine takes two things for granted: that equal values are interchangeable, and that an expression gives the same
result whenever it is run again. Both hold for numbers and strings, and then the program runs as it is. A `Census` notes
the classes of the values in each *domain*, and where either fails, two rewrites make it true again:

    variants    a column with equal values that differ gets a second column, which tells them apart
    storing     an expression that may give another result becomes a stored relation from its inputs to its result
"""
