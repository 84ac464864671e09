#!lua flags=allow-oom
-- Saves a revision that pauses the shelf. It runs even when memory is full, since a pause is the emergency stop.
--include save_shelf
