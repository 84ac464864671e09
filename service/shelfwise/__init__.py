"""Shelfwise. Its public surface is the HTTP API and the command line; every Python name is private."""

from importlib.metadata import version

__version__ = version("shelfwise")
