#!lua flags=no-writes
-- ARGV: a position among all the entries ever logged, and the most entries to return from there on.
local refused = refusal()
if refused then return refused end

local dropped = number_at('dropped')
local first = math.max(tonumber(ARGV[1]) - dropped, 0)
return {'ok', dropped + first, redis.call('LRANGE', log, digits(first), digits(first + ARGV[2] - 1))}
