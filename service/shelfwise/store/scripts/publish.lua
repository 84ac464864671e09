#!lua flags=allow-oom
-- Stores a refit's parts and the new log position together. It frees log entries, so it runs even when memory is
-- full.
-- ARGV: the learner, its fencing token, the version of the state that it built on, the new version, entries read,
-- entries to drop, the version of the shelf that it fitted, then parts.
local failure = format_error() or export_lock()
if failure then return failure end

if redis.call('HGET', meta, 'lease_owner') ~= ARGV[1] or redis.call('HGET', meta, 'fence') ~= ARGV[2]
    or version_of('learn:state') ~= ARGV[3] then
  return {'fenced'}
end
local read, drop = tonumber(ARGV[5]), tonumber(ARGV[6])
save_parts(ARGV[4], 8)
redis.call('LTRIM', log, integer_text(drop), -1)
count('learned', read - drop)
count('dropped', drop)
save_counts()
redis.call('HSET', meta, 'published_at', integer_text(now_ms()), 'fitted_for', ARGV[7])
return {'ok'}
