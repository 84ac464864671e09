#!lua flags=allow-oom
-- ARGV: (number, token) of decisions that were stored but never shown, so that their silence means nothing.
local refused = refusal()
if refused then return refused end

for index = 1, #ARGV, 2 do
  local record = redis.call('HGET', decisions, ARGV[index])
  if record and token_of(record) == ARGV[index + 1] and redis.call('HEXISTS', outcomes, ARGV[index]) == 0 then
    set_outcome(ARGV[index], WITHDRAWN, NOTHING)
    redis.call('HDEL', requests, request_of(record))
    count('withdrawn', 1)
  end
end
save_counts()
return {'ok'}
