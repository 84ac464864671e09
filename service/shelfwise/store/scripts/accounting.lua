-- This is included by the scripts that count money, items' totals, stock and sales. codecs/sales.py declares the
-- layouts.

-- Whole units and millionths are counted apart, so that neither rounds or overflows. This returns all the millionths.
local function count_money(field, label, amount, quantity)
  local units = math.floor(amount)
  local micros = math.floor((amount - units) * 1e6 + 0.5)
  count(field .. '_units:' .. label, units * quantity)
  count(field .. '_micros:' .. label, micros * quantity)
  return (units * 1e6 + micros) * quantity
end

-- During an export, a value's first change saves the old value in `earlier`. An empty one means that there was none.
local is_exporting
local function keep_for_export(role, id, old)
  if is_exporting == nil then is_exporting = export_lock() ~= nil end
  if is_exporting then redis.call('HSETNX', earlier, role .. ':' .. id, old or '') end
end

-- Like counters, items' totals change in memory and reach Redis once for a whole batch.
local changed_items, additions = {}, {}
local function add_to_item(id, field, amount)
  local added = additions[id]
  if not added then
    added = {0, 0, 0, 0, 0, 0}
    additions[id], changed_items[#changed_items + 1] = added, id
  end
  added[field] = added[field] + amount
end

local function save_item_totals()
  for first = 1, #changed_items, 1000 do
    local fields, stored = {}, redis.call('HMGET', item_totals, unpack(changed_items, first, math.min(first + 999, #changed_items)))
    for index, old in ipairs(stored) do
      local id = changed_items[first + index - 1]
      local sums = additions[id]
      if old then
        local before = {struct.unpack(ITEM_TOTALS, old)}
        for field = 1, #sums do sums[field] = sums[field] + before[field] end
      end
      keep_for_export('tallies', id, old)
      fields[2 * index - 1], fields[2 * index] = id, struct.pack(ITEM_TOTALS, unpack(sums))
    end
    redis.call('HSET', item_totals, unpack(fields))
  end
end

-- Returns an iterator over the offer's ids, and where its numbers begin.
local function ids_of(record)
  local length = struct.unpack('<H', record, IDS_LENGTH_AT)
  if has_tail(record) then length = length + 2 ^ 16 * string.byte(record, TAIL_IDS_OVERFLOW_AT) end
  return string.gmatch(string.sub(record, IDS_AT, IDS_AT + length - 1), '[^\n]+'), IDS_AT + length
end

local function count_shown(record, times)
  for id in (ids_of(record)) do add_to_item(id, SHOWN, times) end
end

local function read_sale(stored)
  local sale, at = {lines = {}, refunds = {}}, nil
  sale.sold_at, sale.round, sale.refunds_at, sale.token, sale.mode, sale.arm, sale.bucket, sale.experiment,
    sale.is_compared, at = struct.unpack(SALE, stored)
  sale.basket = string.sub(stored, at, sale.refunds_at)
  while at <= sale.refunds_at do
    local line = {}
    line.position, line.quantity, line.price, line.cost, line.id, at = struct.unpack(LINE, stored, at)
    sale.lines[#sale.lines + 1] = line
  end
  while at <= #stored do
    local refund = {}
    refund.round, refund.position, refund.quantity, refund.id, at = struct.unpack(REFUND, stored, at)
    sale.refunds[#sale.refunds + 1] = refund
  end
  return sale
end

-- A purchase of one unit at the price shown is logged as it is. Any other is logged with its revenue and cost.
local function queue_for_learning(number, record, choice)
  local stored, entry = choice ~= NOTHING and redis.call('HGET', sales, number), 'd' .. choice
  if stored then
    local revenue, cost, units = 0, 0, 0
    for _, line in ipairs(read_sale(stored).lines) do
      revenue, cost = revenue + line.quantity * line.price, cost + line.quantity * line.cost
      units = units + line.quantity
    end
    local _, numbers = ids_of(record)
    if units > 1 or revenue ~= struct.unpack('<d', record, numbers + 8 * string.byte(choice)) then
      entry = 'k' .. choice .. struct.pack('<dd', revenue, cost)
    end
  end
  redis.call('RPUSH', log, entry .. record)
end
