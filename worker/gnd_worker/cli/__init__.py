"""The `gnd` command. A module imports numba or Kafka only inside the command that needs it."""
