"""Cheapest paths."""
