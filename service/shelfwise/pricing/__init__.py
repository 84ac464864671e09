"""Price lists: how one is drawn, when it holds, and what is kept of those that have gone."""
