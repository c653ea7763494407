"""The surface of a SABR term structure. It starts in `surface`."""
