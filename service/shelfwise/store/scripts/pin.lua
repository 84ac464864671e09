#!lua flags=allow-oom
-- Holds a shelf's parts and log still while they are exported; decisions and feedback go on. ARGV: the holder,
-- and for how long (ms; 0 lets go). Replies the shelf as it stands, less what is large.
local refused = refusal()
if refused then return refused end
if redis.call('HGET', meta, 'pinned_by') ~= ARGV[1] and pinned() then return pinned() end
if ARGV[2] == '0' then
  redis.call('HDEL', meta, 'pinned_by', 'pinned_until')
else
  redis.call('HSET', meta, 'pinned_by', ARGV[1], 'pinned_until', digits(now_ms() + ARGV[2]))
end
return {'ok', redis.call('HGETALL', meta), redis.call('LLEN', log), redis.call('HGETALL', stamps),
  redis.call('HGETALL', imports), redis.call('HKEYS', parts)}
