#!lua
-- Copies the shelf at one instant, to be read at leisure. Extra keys: a copy of each of the shelf's.
local refused = refusal()
if refused then return refused end

for index = 1, #KEYS / 2 do
  local copy = KEYS[#KEYS / 2 + index]
  redis.call('COPY', KEYS[index], copy)
  redis.call('EXPIRE', copy, 3600)
end
return {'ok'}
