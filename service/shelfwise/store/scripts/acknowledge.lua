#!lua flags=allow-oom
-- Removes delivered messages from the outbox, unless later ones have replaced them. ARGV: (field, message) for each.
local failure = format_error()
if failure then return failure end

for index = 1, #ARGV, 2 do
  if redis.call('HGET', outbox, ARGV[index]) == ARGV[index + 1] then redis.call('HDEL', outbox, ARGV[index]) end
end
return {'ok'}
