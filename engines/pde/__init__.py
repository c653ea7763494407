"""Finite differences in one and two dimensions."""
