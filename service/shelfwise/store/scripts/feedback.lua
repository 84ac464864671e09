#!lua flags=allow-oom
-- Records outcomes, with their money, sales and stock. It runs even when memory is full, since its writes are small.
-- ARGV: (decision number, token, basket) for each report. A basket has a line for each item: its id, the quantity and
-- any price paid, with tabs between.
--include accounting
local failure = format_error()
if failure then return failure end

local now, wait, in_order = now_ms(), number_at('wait_ms'), silence_is_no_purchase()

-- Returns the basket's lines in the offer's order, or nil and an id that was not offered.
local function lines_of(record, basket)
  if basket == '' then return {} end
  local positions, size, lines = {}, 0, {}
  local ids, numbers = ids_of(record)
  for id in ids do positions[id], size = size, size + 1 end
  for id, quantity, paid in string.gmatch(basket, '([^\t\n]+)\t(%d+)\t([^\n]*)') do
    local position = positions[id]
    if not position then return nil, id end
    local shown = struct.unpack('<d', record, numbers + 8 * position)
    lines[#lines + 1] = {
      id = id,
      position = position,
      quantity = tonumber(quantity),
      shown = shown,
      price = tonumber(paid) or shown,
      cost = (struct.unpack('<d', record, numbers + 8 * (size + position))),
    }
  end
  table.sort(lines, function(one, other) return one.position < other.position end)
  return lines
end

local function packed(lines)
  local pieces = {}
  for index, line in ipairs(lines) do
    pieces[index] = struct.pack(LINE, line.position, line.quantity, line.price, line.cost, line.id)
  end
  return table.concat(pieces)
end

-- One of the basket's units stands for it in the model. The decision's random token picks which.
local function choice_from(lines, token)
  local units = 0
  for _, line in ipairs(lines) do units = units + line.quantity end
  local unit = struct.unpack('<I4', token, 5) / 2 ^ 32 * units
  for _, line in ipairs(lines) do
    unit = unit - line.quantity
    if unit < 0 then return string.char(line.position) end
  end
  return NOTHING
end

-- A purchase that was stored in format 1 has no sale, and was of one unit.
local function is_repeat(number, outcome, lines, choice)
  local stored = redis.call('HGET', sales, number)
  if stored then return read_sale(stored).basket == packed(lines) end
  return choice_of(outcome) == choice and #lines <= 1 and (#lines == 0 or lines[1].quantity == 1)
end

local sold_out = {}
local function lower_stock(id, quantity)
  local stored = redis.call('HGET', stock, id)
  if not stored then return end
  local left = tonumber(stored)
  keep_for_export('stock', id, stored)
  redis.call('HSET', stock, id, integer_text(math.max(left - quantity, 0)))
  if quantity > left then count('oversold', quantity - left) end
  if left > 0 and quantity >= left then sold_out[#sold_out + 1] = id .. '\n' end
end

local function sell(number, record, lines, is_compared)
  local label, basket = label_of(record), packed(lines)
  for _, line in ipairs(lines) do
    count('extra_units:' .. label, line.quantity)
    add_to_item(line.id, SOLD, line.quantity)
    add_to_item(line.id, REVENUE, count_money('revenue', label, line.price, line.quantity))
    add_to_item(line.id, COST, count_money('cost', label, line.cost, line.quantity))
    lower_stock(line.id, line.quantity)
  end
  count('extra_units:' .. label, -1)
  local head = struct.pack(SALE, now, write_round(), struct.size(SALE) + #basket, token_of(record),
    record:byte(MODE_AT), record:byte(ARM_AT), record:byte(BUCKET_AT),
    struct.unpack('<I4', record, EXPERIMENT_AT), is_compared and 1 or 0)
  redis.call('HSET', sales, number, head .. basket)
end

-- Returns the id, the price paid and the price shown of each line whose price looks wrong. A coupon may take off any
-- amount, so only a price that is nearly, but not quite, nothing is too low.
local function suspect_prices(lines)
  local found = {}
  for _, line in ipairs(lines) do
    if line.price > 3 * line.shown or (line.price > 0 and line.price < line.shown / 20) then
      found[#found + 1] = {line.id, tostring(line.price), tostring(line.shown)}
    end
  end
  return found
end

local function report(number, token, basket)
  local record = redis.call('HGET', decisions, number)
  if not record or token_of(record) ~= token then return {'unknown'} end
  local lines, unknown_id = lines_of(record, basket)
  if not lines then return {'not_offered', unknown_id} end

  local label, choice, outcome = label_of(record), choice_from(lines, token), redis.call('HGET', outcomes, number)
  local was_unseen = has_flag(record, DEFERRED) and (not outcome or state_of(outcome) == UNSEEN)
  if is_open(outcome) and now > created_at(record) + wait then outcome = close_without_feedback(number, record, outcome) end
  local before = state_of(outcome) or SEEN
  local is_late, state = COUNTER_WITHOUT_FEEDBACK[before] ~= nil, in_order and REPORTED or QUEUED
  if is_late then
    state = before == UNSEEN and LATE_UNSEEN or LATE
    count(COUNTER_WITHOUT_FEEDBACK[before] .. label, -1)
    count('late:' .. label, 1)
  elseif before == WITHDRAWN then
    return {'unknown'}
  elseif not is_open(outcome) then
    if not is_repeat(number, outcome, lines, choice) then return {'conflict'} end
    count('duplicates:' .. label, 1)
    return {'duplicate', suspect_prices(lines)}
  end

  set_outcome(number, state, choice, outcome)
  count((#lines > 0 and 'purchases:' or 'no_purchases:') .. label, 1)
  if was_unseen then count_shown(record, 1) end
  if #lines > 0 then sell(number, record, lines, not is_late) end
  if state == QUEUED then queue_for_learning(number, record, choice) end
  local suspects = suspect_prices(lines)
  if #suspects > 0 then
    count('suspect_prices', #suspects)
    redis.call('HSET', meta, 'suspect_prices_at', integer_text(now))
  end
  return is_late and {'late', suspects} or {'recorded', suspects, bin_of(record)}
end

local replies = {}
for index = 1, #ARGV, 3 do replies[#replies + 1] = report(ARGV[index], ARGV[index + 1], ARGV[index + 2]) end
if #sold_out > 0 then
  local version = string.sub(redis.sha1hex(ARGV[2] .. integer_text(write_round())), 1, 16)
  save_part(version, SOLD_OUT, (redis.call('HGET', parts, SOLD_OUT) or '') .. table.concat(sold_out))
  redis.call('HSET', meta, 'stamp', version)
end
save_counts()
save_item_totals()
return {'ok', replies}
