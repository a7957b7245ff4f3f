"""Prices, policies and loads: message in, reply out. No I/O, clock or randomness."""
