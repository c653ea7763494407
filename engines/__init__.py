"""Numerics only: arrays and frozen dataclasses, no cells."""
