#!lua flags=allow-oom
-- Settles the prices of the next period, with a new list or without one. It needs no lease, because the second of two
-- callers finds that prices have changed.
-- ARGV: the shelf's `life` and the count of change sets that the caller saw, when the period starts, the least notice
-- (ms), the new version, the list's change set, the last entry of the sales log that the parts include, then the parts.
local failure = format_error() or export_lock()
if failure then return failure end
if (redis.call('HGET', meta, 'life') or '') ~= ARGV[1] or number_at('price_notes') ~= tonumber(ARGV[2]) then
  return {'changed'}
end
if now_ms() > ARGV[3] - ARGV[4] then return {'late'} end

add_change_set(ARGV[6])
save_parts(ARGV[5], 8)
redis.call('HSET', meta, 'listed_from', ARGV[3], 'sales_log_read', ARGV[7])
redis.call('HINCRBY', meta, 'settlements', 1)
return {'ok'}
