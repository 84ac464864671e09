"""Reading a table as a catalogue of items."""
