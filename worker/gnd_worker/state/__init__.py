"""Where the engine's state is kept: stores, the journal's steps, and checkpoints."""
