"""Rule sets, live sets, transactions and queries: the library as its users meet it."""
