"""One module for each shop's catalogue format. `registry.py` lists them."""
