"""Rule sets, live sets and queries.

The files here are the public entry points. Stored pickles name them by these paths, so they stay where they are. The
folders hold the machinery, and docs/architecture.md shows how they fit together.
"""
