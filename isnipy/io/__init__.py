"""Read the analyst's own files into data frames."""
