"""The case file: its keys, reading it, and the problem that it states."""
