#!lua flags=allow-oom
-- Pauses any older learner, lest it publish faster than its parts can be converted, and returns those parts.
-- ARGV: the pause (ms). If the caller dies, the pause runs out and nothing else has changed.
local refused = refusal()
if refused then return refused end
if number_at('format') == FORMAT then return {'current'} end

redis.call('HINCRBY', meta, 'fence', 1)
redis.call('HSET', meta, 'lease_owner', 'migration', 'lease_until', digits(now_ms() + ARGV[1]))
return {'ok', redis.call('HGET', meta, 'stamp'), redis.call('HGETALL', parts)}
