#!lua flags=allow-oom
-- Deletes the totals of removed items. ARGV: their stored ids.
local failure = format_error() or export_lock()
if failure then return failure end

redis.call('HDEL', item_totals, unpack(ARGV))
redis.call('HDEL', shop_items, unpack(ARGV))
return {'ok'}
