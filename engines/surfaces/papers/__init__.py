"""The papers' own methods, for comparison. No default uses them."""
