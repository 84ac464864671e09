#!lua flags=allow-oom
-- ARGV: the ids of items that have left the shelf.
local refused = refusal() or pinned()
if refused then return refused end

redis.call('HDEL', tallies, unpack(ARGV))
return {'ok'}
