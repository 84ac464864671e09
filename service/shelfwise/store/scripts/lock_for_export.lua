#!lua flags=allow-oom
-- Marks a shelf as being exported. Decisions, feedback and orders go on, and keep the values that they replace. Changes
-- to the parts and the log wait, until the holder has read those.
-- ARGV: the holder, for how long (ms), and an action: 'take', 'renew', 'admit' to let those changes go on while the
-- export does, or 'release'. Taking the lock returns the shelf's small keys.
local failure = format_error()
if failure then return failure end
local holder, length, action = unpack(ARGV)
local left = math.max(number_at('pinned_until'), number_at('exported_until')) - now_ms()
if action == 'take' and left > 0 then return {'locked', left} end
if action ~= 'take' and (redis.call('HGET', meta, 'pinned_by') ~= holder or left <= 0) then return {'lapsed'} end

local ends = integer_text(now_ms() + length)
if action == 'take' or action == 'release' then redis.call('UNLINK', earlier) end
if action == 'release' then
  redis.call('HDEL', meta, 'pinned_by', 'pinned_until', 'exported_until')
elseif action == 'admit' then
  redis.call('HDEL', meta, 'pinned_until')
  redis.call('HSET', meta, 'exported_until', ends)
else
  redis.call('HSET', meta, 'pinned_by', holder, 'pinned_until', ends, 'exported_until', ends)
end
if action ~= 'take' then return {'ok'} end
return {'ok', redis.call('HGETALL', meta), redis.call('LLEN', log), redis.call('HGETALL', versions),
  redis.call('HGETALL', imports), redis.call('HKEYS', parts), redis.call('HGET', parts, SOLD_OUT)}
