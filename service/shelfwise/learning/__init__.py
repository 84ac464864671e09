"""From outcomes to snapshots, with no I/O."""
