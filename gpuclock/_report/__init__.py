"""What people read: summaries, plots and the HTML report."""
