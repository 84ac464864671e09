-- This keeps each item's stock. The stored value is the units left, and then the time of the count if one was given.
-- The units go below 0 when an item is oversold, so that a cancellation undoes its order exactly.
--include order_lines
--include sales_log
local inventory = {}
do
  local counts, moved = {}, {}

  -- Returns the item's `left` and `as_of`, or false if its stock is not tracked.
  function inventory.count_of(item)
    if counts[item] == nil then
      local stored = redis.call('HGET', stock, item)
      local left, as_of = string.match(stored or '', '^(%S+) ?(.*)')
      counts[item] = stored and {stored = stored, left = tonumber(left), as_of = tonumber(as_of), taken = 0}
    end
    return counts[item]
  end

  local function write(item, left, as_of)
    redis.call('HSET', stock, item, integer_text(left) .. (as_of and ' ' .. integer_text(as_of) or ''))
  end

  -- The part SOLD_OUT tells the workers of each item that has sold out or come back since it was last counted. A line
  -- is its id, after a tab if it has come back. `lines` maps items to their new lines, which may be empty.
  local function announce(version, lines)
    local kept = {}
    for line, item in string.gmatch(redis.call('HGET', parts, SOLD_OUT) or '', '(\t?([^\n]+)\n)') do
      if not lines[item] then kept[#kept + 1] = line end
    end
    for _, line in pairs(lines) do kept[#kept + 1] = line end
    save_part(version, SOLD_OUT, table.concat(kept))
  end

  local function line_for(item, left) return (left > 0 and '\t' or '') .. item .. '\n' end

  function inventory.take(item, units, moment)
    moved[item] = inventory.count_of(item)
    moved[item].taken = moved[item].taken + units
    moved[item].taken_at = math.max(moved[item].taken_at or 0, moment)
  end

  function inventory.save()
    local lines = {}
    for item, counted in pairs(moved) do
      local before, after = counted.left, counted.left - counted.taken
      if after ~= before then
        keep_for_export('stock', item, counted.stored)
        write(item, after, counted.as_of)
        if after < math.min(before, 0) then count('oversold', math.min(before, 0) - after) end
        if (before > 0) ~= (after > 0) then lines[item] = line_for(item, after) end
        if before > 0 and after <= 0 then sales_log.withdraw(item, counted.taken_at) end
      end
    end
    if next(lines) then
      local version = string.sub(redis.sha1hex(table.concat(script_time, ' ') .. ' ' .. write_round()), 1, 16)
      announce(version, lines)
      redis.call('HSET', meta, 'stamp', version)
    end
  end

  -- Returns what orders have taken of each item since the moment that `times` gives for it.
  local function all_taken_since(times)
    local taken, earliest = {}, nil
    for _, moment in pairs(times) do earliest = math.min(earliest or moment, moment) end
    for _, key in ipairs(earliest and redis.call('ZRANGE', order_times, integer_text(earliest), '+inf', 'BYSCORE') or NONE) do
      local order, since = cmsgpack.unpack(redis.call('HGET', orders, key)), {}
      for item in pairs(order.items or NONE) do
        local moment = times[item]
        if moment then
          since[moment] = since[moment] or units_taken_since(order, moment)
          taken[item] = (taken[item] or 0) + (since[moment][item] or 0)
        end
      end
    end
    return taken
  end

  -- `given` has a line for each item: its id, its units or nothing to stop tracking it, and any time of the count, with
  -- tabs between. A count that has a time is lowered by the orders since then, and never replaces a later count.
  function inventory.set(version, given)
    local times, lines = {}, {}
    for item, as_of in string.gmatch(given, '([^\t\n]+)\t%d*\t(%d*)') do times[item] = tonumber(as_of) end
    local taken = all_taken_since(times)
    for item, units in string.gmatch(given, '([^\t\n]+)\t(%d*)\t%d*') do
      units, lines[item] = tonumber(units), ''
      if units then
        local as_of, left = times[item], units - (taken[item] or 0)
        local last = as_of and inventory.count_of(item)
        if last and last.as_of and last.as_of > as_of then left = last.left else write(item, left, as_of) end
        if (left > 0) ~= (units > 0) then lines[item] = line_for(item, left) end
        if left <= 0 then sales_log.withdraw(item, as_of and units == 0 and as_of or now_ms()) end
      else
        redis.call('HDEL', stock, item)
      end
    end
    announce(version, lines)
  end
end
