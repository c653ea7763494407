"""The add-in: its VBA and ribbon, the Python server behind them, and its installation."""
