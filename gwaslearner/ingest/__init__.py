"""From clean rows to the aligned matrices Y0 and Y1."""
