#!lua flags=allow-oom
-- Records refunds. ARGV: (decision number, token, refund) for each. store/codecs/orders.py declares the layout of a
-- refund.
local failure = format_error()
if failure then return failure end
--include listing

local window = number_at('refund_ms')

local function is_same(one, other)
  local line, other_line = (one.lines or NONE)[1] or NONE, (other.lines or NONE)[1] or NONE
  return one.amount == other.amount and line.item == other_line.item and line.quantity == other_line.quantity
end

-- Returns what can still be refunded in one order's lines: the item's units if one is named, and the money.
local function left_in(group, item)
  local units, money = nil, 0
  for _, line in ipairs(group.lines) do
    money = money + line.total - line.refunded
    if line.item == item then units = (units or 0) + line.quantity - line.returned end
  end
  return units, money
end

local function take_refund(number, token, refund)
  local sale = listing.sale_of(number)
  if not sale then
    local record = redis.call('HGET', decisions, number)
    return {record and token_of(record) == token and 'not_bought' or 'unknown'}
  end
  if sale.token ~= hex(token) then return {'unknown'} end

  local line, chosen, most_units, most_money = refund.lines and refund.lines[1], nil, nil, 0
  for _, group in ipairs(listing.groups_of(sale)) do
    local units, money = left_in(group, line and line.item)
    most_units, most_money = units and math.max(units, most_units or 0) or most_units, math.max(money, most_money)
    local has_units = not line or (units or 0) >= line.quantity
    -- The shop rounds its amounts, and a price less tax is not rounded here.
    if has_units and #group.lines > 0 and (refund.amount or 0) <= math.max(money, 0) + 0.05e6 then chosen = chosen or group end
  end
  if line and not most_units then return {'not_bought'} end
  local earlier = first_where(sale.refunds, 'id', refund.id)
  if earlier then return {is_same(earlier, refund) and 'duplicate' or 'conflict'} end
  for _, credit in ipairs(sale.credits) do
    for _, id in ipairs(credit.refund_ids) do
      if id == refund.id then return {'duplicate'} end
    end
  end
  if now_ms() > sale.sold_at + window then return {'unknown'} end
  if line and most_units < line.quantity then return {'too_many', most_units} end
  if not chosen then return {'too_much', tostring(most_money / 1e6)} end

  refund.order = chosen.order
  listing.change_sale(number, sale, function() table.insert(sale.refunds, refund) end)
  listing.tell_books(number, sale)
  return {'recorded'}
end

local replies = {}
for index = 1, #ARGV, 3 do
  replies[#replies + 1] = take_refund(ARGV[index], ARGV[index + 1], cmsgpack.unpack(ARGV[index + 2]))
  listing.handle_messages()
end
return listing.finish(replies)
