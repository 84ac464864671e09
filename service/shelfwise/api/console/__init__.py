"""The console: a page for merchants, and the routes that it reads."""
