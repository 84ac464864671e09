"""The page for people, and the routes that it reads."""
