"""Forecasts in the hubs' format, their scores, and backtests."""
