"""Brings computed layers up to date after their inputs have changed, at a cost that follows the change."""
