#!lua flags=allow-oom
-- Deletes all of a shelf's keys.
local failure = format_error()
if failure then return failure end

redis.call('UNLINK', unpack(KEYS))
return {'ok'}
