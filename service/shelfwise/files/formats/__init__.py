"""One module for each shape in which a shop's systems write their files."""
