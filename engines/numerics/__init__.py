"""Building blocks that know no finance."""
