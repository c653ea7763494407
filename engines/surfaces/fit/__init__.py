"""The fit of a smooth local vol to quotes. It starts in `surface`."""
