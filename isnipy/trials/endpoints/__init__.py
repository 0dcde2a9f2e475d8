"""One file for each kind of endpoint that `trial` analyses."""
