#!lua flags=allow-oom
-- Takes or renews the lease to sync a connected shop.
-- ARGV: the holder, the lease's length (ms; 0 releases it), and '1' to take it anew. A holder that has once lost the
-- lease must not get it back, since what it knows may be outdated.
local failure = format_error()
if failure then return failure end
local is_free = ARGV[3] == '1' and version_of(CONNECTION) ~= '' and number_at('sync_until') <= now_ms()
if not is_free and redis.call('HGET', meta, 'sync_owner') ~= ARGV[1] then return {'held'} end
redis.call('HSET', meta, 'sync_owner', ARGV[1], 'sync_until', integer_text(now_ms() + ARGV[2]))
return {'ok'}
