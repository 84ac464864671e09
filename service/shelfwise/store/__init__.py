"""Everything that Redis holds, and the ways to reach it.

Each change of state is one idempotent Lua script in `scripts/`, and touches only one shelf's keys. Large
values are stored as named parts. A part's version is a random token that changes whenever the part is
written.
"""
