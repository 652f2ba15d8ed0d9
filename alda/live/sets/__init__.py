"""The sets that users hold. Each wraps *contents*, an internal object that does the work."""
