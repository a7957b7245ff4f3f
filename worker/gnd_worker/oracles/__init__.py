"""Cheapest paths, trees and subgraphs at given prices: compiled, on arrays."""
