"""Runs of common messages, decided in compiled code."""
