"""What a verified schedule costs, burns and builds, and how those figures are written."""
