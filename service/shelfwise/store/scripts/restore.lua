#!lua flags=allow-oom
-- Replaces the shelf's keys by staged ones, which are the extra keys.
-- ARGV: '1' only to check, '1' to replace an existing shelf, the shelf's new `life`, then each key's length.
if ARGV[2] ~= '1' and redis.call('EXISTS', meta) == 1 then return {'exists'} end
local half = #KEYS / 2
for index = 1, half do
  local length = KEYS[index] == log and 'LLEN' or KEYS[index] == order_times and 'ZCARD' or 'HLEN'
  if redis.call(length, KEYS[half + index]) ~= tonumber(ARGV[index + 3]) then return {'incomplete'} end
end
if ARGV[1] == '1' then return {'ok'} end

for index = 1, half do
  redis.call('UNLINK', KEYS[index])
  if ARGV[index + 3] ~= '0' then
    redis.call('RENAME', KEYS[half + index], KEYS[index])
    redis.call('PERSIST', KEYS[index])
  end
end
redis.call('HDEL', meta, 'lease_owner', 'lease_until')
redis.call('HSET', meta, 'life', ARGV[3])
return {'ok'}
