"""Cheapest trees and strongly connected subgraphs."""
