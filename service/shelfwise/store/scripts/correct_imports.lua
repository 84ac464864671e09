#!lua flags=allow-oom
-- Takes back what log_undo.lua recorded for an undo that then failed, unless more has been logged since.
-- ARGV: the count of uploads and undos that the caller saw, the right `rolled_back_at`, then (digest, end or '').
local failure = format_error() or export_lock()
if failure then return failure end
if number_at('amendments') ~= tonumber(ARGV[1]) then return {'changed'} end

redis.call('HSET', meta, 'rolled_back_at', ARGV[2])
mark_imports(3)
redis.call('HINCRBY', meta, 'amendments', 1)
return {'ok'}
