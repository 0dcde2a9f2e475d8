"""Maximum-likelihood fits on plain arrays."""
