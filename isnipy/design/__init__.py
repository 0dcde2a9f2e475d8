"""From a frame and a formula to validated, read-only arrays."""
