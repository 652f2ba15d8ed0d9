"""The notations. Each one only builds the intermediate form."""
