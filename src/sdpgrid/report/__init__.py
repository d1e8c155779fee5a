"""From a results table to tables, figures and HTML. Never solves."""
