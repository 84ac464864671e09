#!lua flags=no-writes
-- Replies the time, and the stamp of all that sets the shelf's prices and stock.
local refused = refusal()
if refused then return refused end

return {'ok', now_ms(), serving_stamp()}
