"""Everything that Redis holds, and the ways to reach it."""
