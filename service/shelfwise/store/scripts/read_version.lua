#!lua flags=no-writes
-- Returns the time, and the version of everything that sets the shelf's prices and stock.
local failure = format_error()
if failure then return failure end

return {'ok', now_ms(), serving_version()}
