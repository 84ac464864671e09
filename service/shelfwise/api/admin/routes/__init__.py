"""The routes. Each reads its request, calls a service or a report, and returns the answer."""
