"""What a run found, as tables, JSON and a page. It is read from the run folder alone."""
