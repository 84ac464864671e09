#!lua flags=allow-oom
-- Takes or renews the learner's lease. ARGV: the learner's name, and the lease's length (ms; 0 releases it).
local refused = refusal()
if refused then return refused end
-- Until a worker migrates the shelf, it belongs to the older release's learners.
if number_at('format') < FORMAT then return {'held'} end

local now, length = now_ms(), tonumber(ARGV[2])
local left = number_at('lease_until') - now
if redis.call('HGET', meta, 'lease_owner') ~= ARGV[1] then
  if left > 0 or length == 0 then return {'held'} end
  redis.call('HINCRBY', meta, 'fence', 1)
  redis.call('HSET', meta, 'lease_owner', ARGV[1])
end
-- Renewing at every call would sync the disk of an idle server many times a second.
if length == 0 or left < length * 0.7 then redis.call('HSET', meta, 'lease_until', digits(now + length)) end

local unlearned = redis.call('LLEN', log) - number_at('learned')
local fitted_for = redis.call('HGET', meta, 'fitted_for')
local shelf_changed = fitted_for and fitted_for ~= stamp_of('serve:shelf')
return {'ok', number_at('fence'), unlearned, shelf_changed and 1 or 0, stamp_of('serve:fit')}
