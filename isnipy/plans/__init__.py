"""A plan: a file that lists the endpoints of a trial, and how each is analysed."""
