#!lua flags=allow-oom
-- The one key is the hash of learners. ARGV: nothing, to read it; or a learner's name, how long it is to be
-- thought alive (ms), and what it says of itself. Replies (name, what it says) for each living learner.
local roster, now, living = KEYS[1], now_ms(), {}
if #ARGV > 0 then redis.call('HSET', roster, ARGV[1], digits(now + ARGV[2]) .. ' ' .. ARGV[3]) end

local all = redis.call('HGETALL', roster)
for index = 1, #all, 2 do
  local alive_until, says = string.match(all[index + 1], '(%d+) (.*)')
  if tonumber(alive_until) > now then
    living[#living + 1] = {all[index], says}
  elseif #ARGV > 0 then
    redis.call('HDEL', roster, all[index])
  end
end
return {'ok', living}
