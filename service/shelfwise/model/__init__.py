"""The statistical model of one shelf: its prior, its posterior, and its coefficients in the user's units."""
