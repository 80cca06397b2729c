"""Arrays in, fits out. Nothing here knows a config or draws a figure."""
