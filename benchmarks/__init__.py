"""Speed, memory and cost, each beside a peer in the same run. See docs/performance.md."""
