"""`volsheet batch`: a recalculation whose large jobs go to other processes."""
