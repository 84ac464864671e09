#!lua flags=allow-oom
-- Stops changes to a shelf's parts and log while they are exported. Decisions and feedback go on.
-- ARGV: the holder, for how long (ms), and 'take', 'renew' or 'release'. Taking the lock returns the shelf's small
-- keys.
local failure = format_error()
if failure then return failure end
local holder, length, action = unpack(ARGV)
if action == 'take' and export_lock() then return export_lock() end
if action ~= 'take' and (redis.call('HGET', meta, 'pinned_by') ~= holder or not export_lock()) then return {'lapsed'} end

if action ~= 'renew' then redis.call('UNLINK', earlier) end
if action == 'release' then
  redis.call('HDEL', meta, 'pinned_by', 'pinned_until')
else
  redis.call('HSET', meta, 'pinned_by', holder, 'pinned_until', integer_text(now_ms() + length))
end
if action ~= 'take' then return {'ok'} end
return {'ok', redis.call('HGETALL', meta), redis.call('LLEN', log), redis.call('HGETALL', versions),
  redis.call('HGETALL', imports), redis.call('HKEYS', parts), redis.call('HGET', parts, SOLD_OUT)}
