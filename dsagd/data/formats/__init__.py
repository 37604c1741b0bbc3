"""From bytes to typed columns or sparse rows; one file a format."""
