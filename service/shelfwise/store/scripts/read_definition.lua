#!lua flags=no-writes
-- Returns the definition's two versions, whether the shelf has been used, and some parts. ARGV: the parts' names.
local failure = format_error()
if failure then return failure end
if number_at('format') < FORMAT then return {'old'} end

return {'ok', definition_version(), arrays_version(), is_used() and 1 or 0, redis.call('HMGET', parts, unpack(ARGV))}
