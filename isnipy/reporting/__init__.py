"""The HTML report, and the safe writing of files."""
