"""Arbitrage-free implied and local volatility surfaces."""
