"""Plumbing for compiled kernels: the decorators, their cache, heaps and exact sums."""
