#!lua
-- Moves a staged history into the log, with any categories that it adds to the shelf. The extra key is the staging
-- list.
-- ARGV: the shelf's version that it was coded for, the new version, the digest, the entry count, a summary, then
-- parts.
local failure = format_error() or export_lock()
if failure then return failure end
local staging, position = KEYS[#KEYS], redis.call('HGET', imports, ARGV[3])
if position then return {'duplicate', tonumber(position)} end
local is_current = ARGV[1] == definition_version() or ARGV[1] == arrays_version()
if not is_current or redis.call('LLEN', staging) ~= tonumber(ARGV[4]) then return {'changed'} end

if #ARGV > 5 then save_parts(ARGV[2], 6) end
redis.call('HSET', meta, 'amended_at', integer_text(log_end()))
for _ = 1, tonumber(ARGV[4]) do redis.call('LMOVE', staging, log, 'LEFT', 'RIGHT') end
position = log_end()
local about = string.format('%d %d %d ', position, redis.call('HINCRBY', meta, 'uploads', 1), now_ms()) .. ARGV[5]
redis.call('HSET', imports, ARGV[3], integer_text(position), 'about:' .. ARGV[3], about)
redis.call('HINCRBY', meta, 'amendments', 1)
return {'imported', position}
