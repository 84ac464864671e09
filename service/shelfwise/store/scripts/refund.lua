#!lua flags=allow-oom
-- Records refunds. ARGV: (decision number, token, a hash of the refund_id, item id, quantity) for each.
--include accounting
local failure = format_error()
if failure then return failure end

local now, window = now_ms(), number_at('refund_ms')

local function refund(number, token, refund_id, item, quantity)
  local stored = redis.call('HGET', sales, number)
  if not stored then
    local record = redis.call('HGET', decisions, number)
    return {record and token_of(record) == token and 'not_bought' or 'unknown'}
  end
  local sale, line = read_sale(stored), nil
  if sale.token ~= token then return {'unknown'} end
  for _, each in ipairs(sale.lines) do
    if each.id == item then line = each end
  end
  if not line then return {'not_bought'} end

  local left = line.quantity
  for _, made in ipairs(sale.refunds) do
    local is_of_line = made.position == line.position
    if made.id == refund_id then return {is_of_line and made.quantity == quantity and 'duplicate' or 'conflict'} end
    if is_of_line then left = left - made.quantity end
  end
  if now > sale.sold_at + window then return {'unknown'} end
  if quantity > left then return {'too_many', left} end

  redis.call('HSET', sales, number, stored .. struct.pack(REFUND, write_round(), line.position, quantity, refund_id))
  local label = label_for(sale.arm, sale.mode)
  count('returned:' .. label, quantity)
  count_money('returned_cost', label, line.cost, quantity)
  add_to_item(item, RETURNED, quantity)
  add_to_item(item, REFUNDED, count_money('refunded', label, line.price, quantity))
  if sale.is_compared == 1 and sale.arm ~= NO_EXPERIMENT then
    redis.call('RPUSH', log, 'f' .. struct.pack('<BBI4dd', sale.arm, sale.bucket, sale.experiment,
      quantity * line.price, quantity * line.cost))
  end
  return {'recorded'}
end

local replies = {}
for index = 1, #ARGV, 5 do
  local number, token, refund_id, item, quantity = unpack(ARGV, index, index + 4)
  replies[#replies + 1] = refund(number, token, refund_id, item, tonumber(quantity))
end
save_counts()
save_item_totals()
return {'ok', replies}
