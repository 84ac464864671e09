#!lua flags=allow-oom
-- Takes or renews the learner's lease. ARGV: the learner's name, and the lease's length (ms; 0 releases it).
local failure = format_error()
if failure then return failure end
-- Until a worker migrates the shelf, it belongs to the older release's learners.
if number_at('format') < FORMAT then return {'held'} end

local now, length = now_ms(), tonumber(ARGV[2])
local left = number_at('lease_until') - now
if redis.call('HGET', meta, 'lease_owner') ~= ARGV[1] then
  if left > 0 or length == 0 then return {'held'} end
  redis.call('HINCRBY', meta, 'fence', 1)
  redis.call('HSET', meta, 'lease_owner', ARGV[1])
end
if length == 0 then
  redis.call('HDEL', meta, 'lease_owner', 'lease_until')
elseif left < length * 0.7 then -- renewing at every call would sync the disk many times a second
  redis.call('HSET', meta, 'lease_until', integer_text(now + length))
end

local backlog, shelf_changed = pending_work()
return {'ok', number_at('fence'), backlog, shelf_changed and 1 or 0, version_of('learn:state')}
