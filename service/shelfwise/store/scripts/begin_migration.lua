#!lua flags=allow-oom
-- Pauses any older learner, so that it cannot publish faster than its parts are converted, and returns the parts.
-- Of later formats, only the settings are needed.
-- ARGV: the pause (ms). If the caller dies, the pause runs out and nothing else has changed.
local failure = format_error()
if failure then return failure end
if number_at('format') == FORMAT then return {'current'} end

redis.call('HINCRBY', meta, 'fence', 1)
redis.call('HSET', meta, 'lease_owner', 'migration', 'lease_until', integer_text(now_ms() + ARGV[1]))
local format = number_at('format')
local found = format == 1 and redis.call('HGETALL', parts) or {SHELF, redis.call('HGET', parts, SHELF)}
return {'ok', format, redis.call('HGET', meta, 'stamp'), found}
