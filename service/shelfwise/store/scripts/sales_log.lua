-- Under `price_scope: shop`, this logs what the next price list must learn: changes to order lines, the items that have
-- gone off sale, and the prices that a connected shop charges.
-- One script makes one entry. codecs/sales_history.py declares its layout.
local sales_log = {}
do
  local lines, withdrawals, is_on = {}, {}, nil
  local function is_recording()
    if is_on == nil then is_on = number_at('records_sales_from') > 0 end
    return is_on
  end

  -- `sign` is 1 or -1.
  function sales_log.add_line(placed_at, line, sign)
    if not is_recording() then return end
    lines[#lines + 1] = {placed_at, line.item, sign, line.decision ~= nil, line.quantity, line.total, line.returned}
  end

  function sales_log.withdraw(item, moment)
    if is_recording() then withdrawals[#withdrawals + 1] = {item, math.min(moment, now_ms())} end
  end

  function sales_log.append(entry)
    if not is_recording() then return end
    local number = redis.call('HINCRBY', meta, 'sales_logged', 1)
    redis.call('HSET', parts, 'past:sales:log:' .. integer_text(number), entry)
  end

  function sales_log.save()
    if #lines + #withdrawals > 0 then sales_log.append(cmsgpack.pack({lines, withdrawals})) end
  end
end
