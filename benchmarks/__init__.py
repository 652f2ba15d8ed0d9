"""Measures the library beside its peers. See docs/speed.md."""
