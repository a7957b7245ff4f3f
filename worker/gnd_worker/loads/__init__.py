"""A network's loads, the prices that follow from them, and the proof's sums."""
