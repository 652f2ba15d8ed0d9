"""HTML for notebooks. Every value is escaped, and everything is cut to a length that can be read."""
