#!lua
-- Puts staged keys in the shelf's place. Extra keys: those. ARGV: '1' to replace, then each key's length.
if ARGV[1] ~= '1' and redis.call('EXISTS', meta) == 1 then return {'exists'} end

local half = #KEYS / 2
for index = 1, half do
  if redis.call(KEYS[index] == log and 'LLEN' or 'HLEN', KEYS[half + index]) ~= tonumber(ARGV[index + 1]) then
    return {'incomplete'}
  end
end
for index = 1, half do
  redis.call('UNLINK', KEYS[index])
  if ARGV[index + 1] ~= '0' then
    redis.call('RENAME', KEYS[half + index], KEYS[index])
    redis.call('PERSIST', KEYS[index])
  end
end
redis.call('HDEL', meta, 'lease_owner', 'lease_until')
return {'ok'}
