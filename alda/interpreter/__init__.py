"""All that the library learns by looking at the running interpreter: reference counts, and stack frames."""
