-- This is included by the scripts that count an item's views and sales in this shelf's offers.
--include layouts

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
