"""What policies read: loads, prices, outages, the proof's sums and where requests are."""
