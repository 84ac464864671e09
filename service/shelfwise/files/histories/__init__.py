"""Reading a table as a history of visits and choices."""
