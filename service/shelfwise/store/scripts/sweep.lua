#!lua flags=allow-oom
-- Closes decisions whose wait is over, logs outcomes in decision order, and drops old decisions, sales and orders.
-- ARGV: how long a closed decision is kept (ms), the most to handle in each step, and how long an order is kept at
-- least (ms).
-- Returns the ms until the next sweep is due (-1 if none is), the state of the lease, the schedule of price lists,
-- and whether any messages wait in the outbox.
--include sale_records
--include books
local failure = format_error()
if failure then return failure end

local fields = redis.call('HMGET', meta, 'wait_ms', 'issued', 'closed', 'purged', 'lease_until', 'lease_owner')
for index = 1, 5 do fields[index] = tonumber(fields[index]) or 0 end
local wait, issued, closed, purged, lease_until, owner = unpack(fields)
local now, retention, limit = now_ms(), tonumber(ARGV[1]), tonumber(ARGV[2])
local in_order, due = closed < issued and silence_is_no_purchase(), math.huge

-- Purchases are known sooner than their absence, so learning stops at the first open decision.
local frontier = closed
while frontier < math.min(issued, closed + limit) do
  local number = integer_text(frontier + 1)
  local record, outcome = redis.call('HGET', decisions, number), redis.call('HGET', outcomes, number)
  if is_open(outcome) then
    if now <= created_at(record) + wait then
      due = created_at(record) + wait
      break
    end
    outcome = close_without_feedback(number, record, outcome)
  end
  local state = state_of(outcome)
  if state == REPORTED then
    queue_for_learning(number, record, choice_of(outcome))
  elseif state == SILENT or (state == LATE and in_order) then
    queue_for_learning(number, record, NOTHING)
  end
  frontier = frontier + 1
end

local oldest = purged
while oldest < math.min(frontier, purged + limit) do
  local number = integer_text(oldest + 1)
  local record = redis.call('HGET', decisions, number)
  if now <= created_at(record) + wait + retention then
    due = math.min(due, created_at(record) + wait + retention + 1000) -- no hurry, so many go at once
    break
  end
  local request = request_of(record)
  if request ~= NO_REQUEST and redis.call('HGET', requests, request) == number then
    redis.call('HDEL', requests, request)
  end
  local customer = customer_of(record)
  local latest = customer and redis.call('HGET', customers, customer)
  if latest and struct.unpack('<d', latest) == oldest + 1 then redis.call('HDEL', customers, customer) end
  redis.call('HDEL', decisions, number)
  redis.call('HDEL', outcomes, number)
  oldest = oldest + 1
end

-- Sales lie in about the order of their decisions, and none can come for a decision that has been dropped.
local first_sale, window = number_at('sales_purged'), number_at('refund_ms')
local sale = first_sale
while sale < math.min(oldest, first_sale + limit) do
  local stored = read_sale(integer_text(sale + 1))
  local ends = stored and stored.sold_at + window
  if ends and now <= ends then
    due = math.min(due, ends + 1000)
    break
  end
  if ends then redis.call('HDEL', sales, integer_text(sale + 1)) end
  sale = sale + 1
end

due = math.min(due, books.forget_old(math.max(window, tonumber(ARGV[3])), limit))

if sale > first_sale then count('sales_purged', sale - first_sale) end
if frontier > closed then count('closed', frontier - closed) end
if oldest > purged then count('purged', oldest - purged) end
save_counts()
local ms_to_next = math.max(frontier - closed, oldest - purged, sale - first_sale) == limit and 0 or due - now + 1
local backlog, shelf_changed = pending_work()
local has_work, is_leased = backlog > 0 or shelf_changed, lease_until > now
return {'ok', ms_to_next == math.huge and -1 or ms_to_next, has_work and 1 or 0, owner or '', is_leased and 1 or 0,
  now, redis.call('HMGET', meta, 'period_ms', 'period_offset_ms', 'listed_from', 'timezone'), redis.call('EXISTS', outbox)}
