"""Reading what was saved."""
