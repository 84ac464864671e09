#!lua flags=allow-oom
-- Records that customers have seen deferred decisions. ARGV: (decision number, token) for each.
--include accounting
local failure = format_error()
if failure then return failure end
local now, wait = now_ms(), number_at('wait_ms')

local function see(number, token)
  local record = redis.call('HGET', decisions, number)
  if not record or token_of(record) ~= token then return 'unknown' end
  local outcome = redis.call('HGET', outcomes, number)
  if not has_flag(record, DEFERRED) then return 'duplicate' end
  if outcome then return state_of(outcome) == UNSEEN and 'late' or 'duplicate' end
  if now > created_at(record) + wait then return 'late' end
  set_outcome(number, SEEN, NOTHING)
  count_shown(record, 1)
  return 'recorded'
end

local replies = {}
for index = 1, #ARGV, 2 do replies[#replies + 1] = {see(ARGV[index], ARGV[index + 1])} end
save_item_totals()
return {'ok', replies}
