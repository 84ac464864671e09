#!lua flags=allow-oom
-- A snapshot and the read position move together. Publishing frees log entries, so it goes on when memory is full.
-- ARGV: learner, fence, the stamp of the state that it built on, the new stamp, entries read, entries to drop,
-- the stamp of the shelf that it fitted, then parts.
local refused = refusal() or pinned()
if refused then return refused end

if redis.call('HGET', meta, 'lease_owner') ~= ARGV[1] or redis.call('HGET', meta, 'fence') ~= ARGV[2]
    or stamp_of('learn:state') ~= ARGV[3] then
  return {'fenced'}
end
local read, drop = tonumber(ARGV[5]), tonumber(ARGV[6])
save_parts(ARGV[4], 8)
redis.call('LTRIM', log, digits(drop), -1)
count('learned', read - drop)
count('dropped', drop)
save_counts()
redis.call('HSET', meta, 'published_at', digits(now_ms()), 'fitted_for', ARGV[7])
return {'ok'}
