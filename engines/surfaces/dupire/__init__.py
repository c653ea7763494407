"""Dupire's forward equation: from a local vol to prices at every strike and time."""
