#!lua flags=allow-oom
-- Records outcomes, with their money, sales and stock. It runs even when memory is full, since its writes are small.
-- ARGV: (decision number, token, basket or '') for each report. store/codecs/orders.py declares the layout of a basket.
local failure = format_error()
if failure then return failure end
--include listing

-- Returns the basket's lines with their places in the offer and their amounts, or nil and an id that was not offered.
local function lines_of(record, basket)
  local offer, positions = offer_of(record)
  for _, line in ipairs(basket.lines) do
    local given = basket.items[line.item]
    local position, price = listing.match(offer, positions, line.item, given)
    if not position then return nil, line.item end
    local shown = offer[position]
    local is_variant = shown.id ~= line.item
    line.position, line.usual = position, is_variant and given.price or price
    line.total = line.quantity * micros((line.price or line.usual) / given.tax_factor)
    line.cost = not is_variant and shown.cost > 0 and micros(shown.cost) or given.cost
    line.paid, line.price = line.price or line.usual, line.price or shown.price
  end
  return basket.lines
end

-- Returns the id, the price paid and the price shown of each line whose price looks wrong. A coupon may take off any
-- amount, so only a price that is nearly, but not quite, nothing is too low.
local function suspect_prices(lines)
  local found = {}
  for _, line in ipairs(lines) do
    if line.paid > 3 * line.usual or (line.paid > 0 and line.paid < line.usual / 20) then
      found[#found + 1] = {line.item, tostring(line.paid), tostring(line.usual)}
    end
  end
  return found
end

local function add_report(number, sale, order_key, lines)
  local kept = {}
  for index, line in ipairs(lines) do
    kept[index] = {item = line.item, position = line.position, quantity = line.quantity, total = line.total, cost = line.cost}
  end
  listing.change_sale(number, sale, function()
    table.insert(sale.reports, {order = order_key, at = now_ms(), fingerprint = fingerprint_of(lines), lines = kept})
  end)
  listing.tell_books(number, sale)
end

-- Takes a basket for a decision that already has a sale, and returns the status. Baskets with different order_ids are
-- different orders. A basket without one can only repeat a basket, or add to what orders have credited.
local function take_further_basket(number, sale, order_key, lines)
  local fingerprint = fingerprint_of(lines)
  for _, report in ipairs(sale.reports) do
    local may_be_same = report.order == order_key or report.order == '' or order_key == ''
    if may_be_same and report.fingerprint == fingerprint then return 'duplicate' end
  end
  if first_where(sale.reports, 'order', order_key) or (order_key == '' and sale.reports[1]) then return 'conflict' end
  local status = 'duplicate'
  for _, line in ipairs(lines) do
    if not listing.is_credited(sale, order_key, line.item) then status = sale.is_compared and 'recorded' or 'late' end
  end
  add_report(number, sale, order_key, lines)
  return status
end

local function status_after_outcome(number, record, outcome, order_key, lines)
  local sale = choice_of(outcome) ~= NOTHING and listing.sale_of(number)
  if sale then return #lines > 0 and take_further_basket(number, sale, order_key, lines) or 'conflict' end
  -- A purchase that was stored in format 1 has no sale, and was of one unit.
  local is_one_unit = #lines == 0 or (#lines == 1 and lines[1].quantity == 1)
  return is_one_unit and choice_of(outcome) == listing.choice_from(lines, record) and 'duplicate' or 'conflict'
end

local current
local function report(number, token, packed)
  local record = redis.call('HGET', decisions, number)
  if not record or token_of(record) ~= token then return {'unknown'} end
  local basket, lines, unknown_id = packed ~= '' and cmsgpack.unpack(packed), NONE, nil
  if basket then
    current = current or serving_version()
    if basket.version ~= '' and basket.version ~= current then return {'outdated'} end
    lines, unknown_id = lines_of(record, basket)
    if not lines then return {'not_offered', unknown_id} end
  end

  local outcome, status = redis.call('HGET', outcomes, number), nil
  if listing.lacks_outcome(outcome) then
    local function fill(sale) add_report(number, sale, basket.order, lines) end
    status = listing.close(number, record, outcome, listing.choice_from(lines, record), fill) and 'late' or 'recorded'
  elseif state_of(outcome) == WITHDRAWN then
    return {'unknown'}
  else
    status = status_after_outcome(number, record, outcome, basket and basket.order, lines)
  end

  local suspects = suspect_prices(lines)
  if status == 'duplicate' then
    count('duplicates:' .. label_of(record), 1)
  elseif status ~= 'conflict' and #suspects > 0 then
    count('suspect_prices', #suspects)
    redis.call('HSET', meta, 'suspect_prices_at', integer_text(now_ms()))
  end
  return {status, suspects, bin_of(record)}
end

local replies = {}
for index = 1, #ARGV, 3 do
  replies[#replies + 1] = report(ARGV[index], ARGV[index + 1], ARGV[index + 2])
  listing.handle_messages()
end
return listing.finish(replies)
