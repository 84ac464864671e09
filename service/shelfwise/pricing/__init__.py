"""Price lists: how one is generated, when it applies, and the history of past prices."""
