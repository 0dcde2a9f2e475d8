"""R's formula language: text in, columns with R's names out."""
