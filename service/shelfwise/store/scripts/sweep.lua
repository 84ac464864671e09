#!lua flags=allow-oom
-- Closes decisions whose wait is over, queues outcomes in decision order, and drops old decisions.
-- ARGV: how long a closed decision is kept (ms), and the most decisions to handle in each step.
local refused = refusal()
if refused then return refused end

local now, wait, issued = now_ms(), number_at('wait_ms'), number_at('issued')
local retention, limit = tonumber(ARGV[1]), tonumber(ARGV[2])
local closed, purged, in_order = number_at('closed'), number_at('purged'), silence_is_no_purchase()

-- Purchases are known sooner than their absence, so learning stops at the first open decision.
local frontier = closed
while frontier < math.min(issued, closed + limit) do
  local number = digits(frontier + 1)
  local record, outcome = redis.call('HGET', decisions, number), redis.call('HGET', outcomes, number)
  if not outcome then
    if now <= created_at(record) + wait then break end
    outcome = close_in_silence(number, record)
  end
  local state = string.sub(outcome, 1, 1)
  if state == REPORTED then
    queue_for_learning(record, string.sub(outcome, 2))
  elseif state == SILENT or (state == LATE and in_order) then
    queue_for_learning(record, NOTHING)
  end
  frontier = frontier + 1
end

local oldest = purged
while oldest < math.min(frontier, purged + limit) do
  local number = digits(oldest + 1)
  local record = redis.call('HGET', decisions, number)
  if now <= created_at(record) + wait + retention then break end
  local request = request_of(record)
  if request ~= NO_REQUEST and redis.call('HGET', requests, request) == number then
    redis.call('HDEL', requests, request)
  end
  redis.call('HDEL', decisions, number)
  redis.call('HDEL', outcomes, number)
  oldest = oldest + 1
end

if frontier > closed then count('closed', frontier - closed) end
if oldest > purged then count('purged', oldest - purged) end
save_counts()
return {'ok', math.max(frontier - closed, oldest - purged) == limit and 1 or 0}
