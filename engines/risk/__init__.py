"""Sensitivities to quotes, and scenario ladders."""
