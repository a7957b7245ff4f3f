"""What each message and each duty does, in plain Python over the ledger."""
