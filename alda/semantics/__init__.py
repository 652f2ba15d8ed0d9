"""The formal semantics of `docs/formal/`, as Python that is written to be checked by eye and not to be fast.

The library is tested against it. It uses the intermediate form and the error classes, and none of the engine.
"""
