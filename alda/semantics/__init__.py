"""The meaning of rules as small, slow, obviously right Python. The engine is tested against it, and shares no code."""
