"""Finds the proofs that `why` gives."""
