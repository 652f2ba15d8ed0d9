"""The stored forms of objects and rule sets."""
