"""Results out: storage, terminal tables, plots and the page."""
