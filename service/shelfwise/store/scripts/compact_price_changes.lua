#!lua flags=allow-oom
-- Replaces numbered sets of price changes by one part for each day.
-- ARGV: the shelf's `life`, the count of compacted sets before and after, then parts.
local failure = format_error() or export_lock()
if failure then return failure end
if (redis.call('HGET', meta, 'life') or '') ~= ARGV[1] or number_at('folded_notes') ~= tonumber(ARGV[2]) then
  return {'changed'}
end

for index = 4, #ARGV, 2 do save_part('', ARGV[index], ARGV[index + 1]) end
redis.call('HSET', meta, 'folded_notes', ARGV[3])
return {'ok'}
