"""Facts from files, and back."""
