"""Ignorance and uncertainty regions for means, SDs and correlations (Poleto et al. 2011)."""
