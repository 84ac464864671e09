#!lua flags=no-writes
-- ARGV: the names of parts. Replies the definition's stamps, whether the shelf has been used, and those parts.
local refused = refusal()
if refused then return refused end
if number_at('format') < FORMAT then return {'old'} end

return {'ok', definition_stamp(), loose_stamp(), is_used() and 1 or 0, redis.call('HMGET', parts, unpack(ARGV))}
