"""A task board: rules over SQLAlchemy models."""
