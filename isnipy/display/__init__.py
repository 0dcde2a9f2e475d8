"""Tables and curves as text, HTML and figures. Nothing here calculates a result."""
