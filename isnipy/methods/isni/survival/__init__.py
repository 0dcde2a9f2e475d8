"""Informative censoring: ISNI and its exact curve for a time to an event."""
