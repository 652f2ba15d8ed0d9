"""A page on which to try alda in a browser. `page` is its JavaScript, and `bridge` is the Python that it calls."""
