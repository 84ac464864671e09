#!lua flags=allow-oom
-- Takes or renews the lease to sync a connected shop. ARGV: the holder, and the lease's length (ms; 0 releases it).
local failure = format_error()
if failure then return failure end
local is_mine = redis.call('HGET', meta, 'sync_owner') == ARGV[1]
if version_of(CONNECTION) == '' or not is_mine and number_at('sync_until') > now_ms() then return {'held'} end
redis.call('HSET', meta, 'sync_owner', ARGV[1], 'sync_until', integer_text(now_ms() + ARGV[2]))
return {'ok'}
