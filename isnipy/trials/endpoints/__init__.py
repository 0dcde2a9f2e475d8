"""The kinds of endpoint that `trial` analyses, a file for each."""
