"""Rules that are loaded, linked and compiled. Nothing here holds facts."""
