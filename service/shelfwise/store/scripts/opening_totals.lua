-- Formats 1 and 2 had no orders. This starts the shop's totals from the purchases that they had counted, each of which
-- is one order that came through the listing.
--include shop_totals
local function open_shop_totals()
  local FIGURE_OF = {
    purchases = 'orders', extra = 'units', returned = 'returned', revenue = 'revenue', cost = 'cost', refunded = 'refunded',
    returned_cost = 'returned_cost',
  }

  -- Adds up the labels of each counter.
  local function summed(counters)
    local sums = {orders = 0, units = 0, returned = 0, revenue = 0, cost = 0, refunded = 0, returned_cost = 0}
    for field, value in pairs(counters) do
      local counter = string.match(field, '^([%a_]+):') or ''
      local name = string.match(counter, '^(.*)_units$') or string.match(counter, '^(.*)_micros$') or counter
      local scale = name ~= 'extra' and counter == name .. '_units' and 1e6 or 1
      if FIGURE_OF[name] then sums[FIGURE_OF[name]] = sums[FIGURE_OF[name]] + scale * value end
    end
    sums.units = sums.units + sums.orders
    return sums
  end

  local function add(role, field, sums)
    local net = sums.revenue - sums.refunded
    sums.listing_orders, sums.unnamed_orders, sums.listing_revenue = sums.orders, sums.orders, net
    sums.uncosted_revenue, sums.cost = sums.cost == 0 and net or 0, sums.cost - sums.returned_cost
    if sums.units > 0 or sums.refunded > 0 then shop_totals.add(role, field, sums, 1) end
  end

  local flat, present, days = redis.call('HGETALL', meta), {}, {}
  for index = 1, #flat, 2 do present[flat[index]] = flat[index + 1] end
  add('shop_days', 'all', summed(present))
  for line in string.gmatch(redis.call('HGET', parts, 'past:mornings') or '', '[^\n]+') do days[#days + 1] = cjson.decode(line) end
  -- Returned units were not recorded by day, so they all fall on the last one.
  for index, day in ipairs(days) do
    local before, sums = summed(day), summed(days[index + 1] or present)
    for name, value in pairs(before) do sums[name] = sums[name] - value end
    add('shop_days', day.day, sums)
  end
  flat = redis.call('HGETALL', item_totals)
  for index = 1, #flat, 2 do
    local item = {struct.unpack(ITEM_TOTALS, flat[index + 1])}
    add('shop_items', flat[index], {
      orders = 0, units = item[SOLD], returned = item[RETURNED], revenue = item[REVENUE], cost = item[COST],
      refunded = item[REFUNDED], returned_cost = math.floor(item[COST] * item[RETURNED] / math.max(item[SOLD], 1) + 0.5),
    })
  end
  shop_totals.save()
end
