"""Statistical studies. They need no server."""
