#!lua flags=allow-oom
-- Deletes the totals of removed items. ARGV: their ids.
local failure = format_error() or export_lock()
if failure then return failure end

redis.call('HDEL', item_totals, unpack(ARGV))
return {'ok'}
