"""The parts of `gnd demo`."""
