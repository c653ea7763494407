"""Fits of a model to a surface or to exotic prices."""
