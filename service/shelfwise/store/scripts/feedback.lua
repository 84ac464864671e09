#!lua flags=allow-oom
-- ARGV: (decision number, token, item id or '') for each report. Small writes of money go on when memory is full.
local refused = refusal()
if refused then return refused end

local now, wait, in_order = now_ms(), number_at('wait_ms'), silence_is_no_purchase()

-- The item's position in the offer, its price and its cost.
local function find(record, item)
  local size, ids_length = string.byte(record, SIZE_AT), struct.unpack('<H', record, IDS_LENGTH_AT)
  if has_tail(record) then ids_length = ids_length + 2 ^ 16 * string.byte(record, TAIL_IDS_OVERFLOW_AT) end
  local numbers, position = IDS_AT + ids_length, 0
  for id in string.gmatch(string.sub(record, IDS_AT, numbers - 1), '[^\n]+') do
    if id == item then
      local price = struct.unpack('<d', record, numbers + 8 * position)
      return position, price, (struct.unpack('<d', record, numbers + 8 * (size + position)))
    end
    position = position + 1
  end
end

-- Whole units and millionths are counted apart, so that neither rounds or overflows.
local function count_money(field, label, amount)
  local units = math.floor(amount)
  count(field .. '_units:' .. label, units)
  count(field .. '_micros:' .. label, math.floor((amount - units) * 1e6 + 0.5))
end

local function report(number, token, item)
  local record = redis.call('HGET', decisions, number)
  if not record or token_of(record) ~= token then return {'unknown'} end
  local choice, position, price, cost = NOTHING, nil, nil, nil
  if item ~= '' then
    position, price, cost = find(record, item)
    if not position then return {'not_offered'} end
    choice = string.char(position)
  end

  local label, outcome = label_of(record), redis.call('HGET', outcomes, number)
  if is_open(outcome) and now > created_at(record) + wait then outcome = close_in_silence(number, record, outcome) end
  local before = state_of(outcome) or SEEN
  local state = before == UNSEEN and LATE_UNSEEN or LATE
  if COUNTER_OF_SILENCE[before] then
    count(COUNTER_OF_SILENCE[before] .. label, -1)
    count('late:' .. label, 1)
  elseif before == WITHDRAWN then
    return {'unknown'}
  elseif not is_open(outcome) then
    if choice_of(outcome) ~= choice then return {'conflict'} end
    count('duplicates:' .. label, 1)
    return {'duplicate'}
  elseif in_order then
    state = REPORTED
  else
    state = QUEUED
    queue_for_learning(record, choice)
  end

  set_outcome(number, state, choice, outcome)
  count((position and 'purchases:' or 'no_purchases:') .. label, 1)
  if position then
    count_money('revenue', label, price)
    count_money('cost', label, cost)
  end
  return COUNTER_OF_SILENCE[before] and {'late'} or {'recorded', bin_of(record)}
end

local replies = {}
for index = 1, #ARGV, 3 do replies[#replies + 1] = report(ARGV[index], ARGV[index + 1], ARGV[index + 2]) end
save_counts()
return {'ok', replies}
