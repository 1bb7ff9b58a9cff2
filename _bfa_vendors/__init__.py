"""The rules of vendors that two adapters reach. It is private, and imports no SDK."""
