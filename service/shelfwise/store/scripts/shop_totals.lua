-- This adds up the shop's totals: in all, by day and by item. They change in memory, and reach Redis once for a whole
-- batch. codecs/totals.py declares the layout.
--include layouts
local shop_totals = {}
do
  local added = {shop_days = {}, shop_items = {}}
  local keys = {shop_days = shop_days, shop_items = shop_items}

  -- `figures` has some of the fields of ShopTotals, with money in millionths. `sign` is 1 or -1.
  function shop_totals.add(role, field, figures, sign)
    local sums = added[role][field]
    if not sums then
      sums = {}
      for index = 1, #SHOP_COUNTS + 2 * #SHOP_AMOUNTS do sums[index] = 0 end
      added[role][field] = sums
    end
    for index, name in ipairs(SHOP_COUNTS) do sums[index] = sums[index] + sign * (figures[name] or 0) end
    -- Whole units and millionths are counted apart, so that no sum is ever rounded.
    for index, name in ipairs(SHOP_AMOUNTS) do
      local amount, at = figures[name] or 0, #SHOP_COUNTS + 2 * index
      local units = math.floor(amount / 1e6)
      sums[at - 1], sums[at] = sums[at - 1] + sign * units, sums[at] + sign * (amount - units * 1e6)
    end
  end

  function shop_totals.save()
    for role, fields in pairs(added) do
      for field, sums in pairs(fields) do
        local old = redis.call('HGET', keys[role], field)
        if old then
          local before = {struct.unpack(SHOP_TOTALS, old)}
          for index = 1, #sums do sums[index] = sums[index] + before[index] end
        end
        keep_for_export(role, field, old)
        redis.call('HSET', keys[role], field, struct.pack(SHOP_TOTALS, unpack(sums)))
      end
    end
  end
end
