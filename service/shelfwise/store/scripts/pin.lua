#!lua flags=allow-oom
-- Holds a shelf's parts and log still while they are exported; decisions and feedback go on. ARGV: the holder, for
-- how long (ms), and 'take', 'renew' or 'release'. Taking it replies the shelf as it stands, less what is large.
local refused = refusal()
if refused then return refused end
local holder, length, action = unpack(ARGV)
if action == 'take' and pinned() then return pinned() end
if action ~= 'take' and (redis.call('HGET', meta, 'pinned_by') ~= holder or not pinned()) then return {'lapsed'} end

if action ~= 'renew' then redis.call('UNLINK', earlier) end
if action == 'release' then
  redis.call('HDEL', meta, 'pinned_by', 'pinned_until')
else
  redis.call('HSET', meta, 'pinned_by', holder, 'pinned_until', digits(now_ms() + length))
end
if action ~= 'take' then return {'ok'} end
return {'ok', redis.call('HGETALL', meta), redis.call('LLEN', log), redis.call('HGETALL', stamps),
  redis.call('HGETALL', imports), redis.call('HKEYS', parts), redis.call('HGET', parts, SOLD_OUT)}
