"""Reads and answers the queries of `infer`."""
