#!lua flags=allow-oom
-- Records a learner's heartbeat, and returns (name, load) for each living learner. The one key is the hash of
-- learners.
-- ARGV: nothing, only to read; or a learner's name, how long it counts as alive (ms), and its load.
local heartbeats, now, living = KEYS[1], now_ms(), {}
if #ARGV > 0 then redis.call('HSET', heartbeats, ARGV[1], integer_text(now + ARGV[2]) .. ' ' .. ARGV[3]) end

local all = redis.call('HGETALL', heartbeats)
for index = 1, #all, 2 do
  local alive_until, load = string.match(all[index + 1], '(%d+) (.*)')
  if tonumber(alive_until) > now then
    living[#living + 1] = {all[index], load}
  elseif #ARGV > 0 then
    redis.call('HDEL', heartbeats, all[index])
  end
end
return {'ok', living}
