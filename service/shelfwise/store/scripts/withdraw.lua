#!lua flags=allow-oom
-- Withdraws decisions that were stored but never shown, so that they are not learned as visits without a purchase.
-- ARGV: (number, token) for each.
--include accounting
local failure = format_error()
if failure then return failure end

for index = 1, #ARGV, 2 do
  local record = redis.call('HGET', decisions, ARGV[index])
  if record and token_of(record) == ARGV[index + 1] and redis.call('HEXISTS', outcomes, ARGV[index]) == 0 then
    set_outcome(ARGV[index], WITHDRAWN, NOTHING)
    redis.call('HDEL', requests, request_of(record))
    count('withdrawn', 1)
    if not has_flag(record, DEFERRED) then count_shown(record, -1) end
  end
end
save_counts()
save_item_totals()
return {'ok'}
