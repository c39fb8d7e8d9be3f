"""The third stage: from a field to distinct sources."""
