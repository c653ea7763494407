"""Path generation and simulation pricing."""
