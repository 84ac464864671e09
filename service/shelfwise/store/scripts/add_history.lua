#!lua
-- Moves staged blocks of history into the log, with any categories that they add to the shelf.
-- Extra key: the staging list. ARGV: the shelf stamp built on, the new stamp, the digest, the blocks, then parts.
local refused = refusal()
if refused then return refused end

local staging, position = KEYS[#KEYS], redis.call('HGET', imports, ARGV[3])
if position then return {'duplicate', tonumber(position)} end
local is_current = ARGV[1] == definition_stamp() or ARGV[1] == loose_stamp()
if not is_current or redis.call('LLEN', staging) ~= tonumber(ARGV[4]) then return {'changed'} end
if #ARGV > 4 then save_parts(ARGV[2], 5) end
for _ = 1, tonumber(ARGV[4]) do redis.call('LMOVE', staging, log, 'LEFT', 'RIGHT') end
position = number_at('dropped') + redis.call('LLEN', log)
redis.call('HSET', imports, ARGV[3], digits(position))
return {'imported', position}
