"""Soufflé's dialect. A program is preprocessed, parsed and instantiated; each clause is normalised, typed and built."""
