"""A trial's primary analysis and its sensitivity section, composed from the other methods."""
