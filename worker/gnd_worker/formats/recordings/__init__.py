"""Recordings of requests."""
