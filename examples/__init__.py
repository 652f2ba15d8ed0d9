"""Programs built on alda."""
