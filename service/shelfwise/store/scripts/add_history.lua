#!lua
-- Moves staged entries of history into the log, with any categories that they add to the shelf. Extra key: the
-- staging list. ARGV: the shelf stamp built on, the new stamp, the digest, the entries, a summary, then parts.
local refused = refusal() or pinned()
if refused then return refused end
local staging, position = KEYS[#KEYS], redis.call('HGET', imports, ARGV[3])
if position then return {'duplicate', tonumber(position)} end
local is_current = ARGV[1] == definition_stamp() or ARGV[1] == loose_stamp()
if not is_current or redis.call('LLEN', staging) ~= tonumber(ARGV[4]) then return {'changed'} end

if #ARGV > 5 then save_parts(ARGV[2], 6) end
for _ = 1, tonumber(ARGV[4]) do redis.call('LMOVE', staging, log, 'LEFT', 'RIGHT') end
position = log_end()
local about = string.format('%d %d %d ', position, redis.call('HINCRBY', meta, 'uploads', 1), now_ms()) .. ARGV[5]
redis.call('HSET', imports, ARGV[3], digits(position), 'about:' .. ARGV[3], about)
redis.call('HINCRBY', meta, 'amendments', 1)
return {'imported', position}
