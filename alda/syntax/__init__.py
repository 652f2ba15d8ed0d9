"""The notations in which rules are written. Each one only builds the intermediate form, and gives it as a `Unit`.

Our own notation is text or a Python function. `text` and `function` cut it into clauses, and `unit` reads each clause
with the help of `reader` and `expression`.

The dialects are classic Datalog (`datalog`) and Soufflé's (`souffle`). Both parse into the nodes of `tree`, from which
`builder` makes rules.
"""
