"""The schemas of the answers. Routes encode their answers themselves, and tests check them against these."""
