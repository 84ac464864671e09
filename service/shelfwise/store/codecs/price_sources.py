"""The history of where a shelf's prices came from. Each line is a time, a space, and a source as JSON."""

from msgspec import json

from shelfwise.pricing.sources import PriceSource

SOURCES = "past:prices:sources"


def pack_source(source: PriceSource) -> bytes:
    """Encode a source. The script puts the time before it."""
    return json.encode(source)


def unpack_sources(stored: bytes) -> list[tuple[int, PriceSource]]:
    """Return each source with the time at which it began, oldest first."""
    lines = (line.split(b" ", 1) for line in stored.splitlines())
    return [(int(began), json.decode(source, type=PriceSource)) for began, source in lines]
