"""Bits, masks and shots: what was measured, with no model of it."""
