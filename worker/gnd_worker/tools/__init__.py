"""What stands beside the worker: record, send, the demo and a local broker."""
