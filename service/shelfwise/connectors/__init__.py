"""Keeping a shelf and an online shop in step.

`platform` is all that a kind of shop must provide, and `registry` lists the kinds. `service` connects and
disconnects shops, and runs a `sync` for each while it holds that shop's lease.
"""
