"""What a store raises."""

from alda.errors import AldaError


class StoreError(AldaError):
    """The database cannot be reached or written, or does not fit the object. The object's facts have not changed."""
