"""Cells to objects and back. All tolerance for messy input lives here."""
