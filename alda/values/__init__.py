"""What the library knows about the values in rows. Other libraries' classes are recognised without importing them."""
