"""Errors against the truth, and the pictures and report that show them."""
