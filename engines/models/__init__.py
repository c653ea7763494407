"""Dynamics of the spot, and their closed forms."""
