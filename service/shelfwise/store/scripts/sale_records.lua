-- This reads the record of what one decision sold. Money is in millionths, without tax. A record has these fields:
--   reports    the baskets that /feedback was sent, each with its `order`, which is '' if it gave no order_id
--   refunds    the refunds that /refund was sent, each with the `order` that it belongs to
--   credits    the lines that orders have credited to the decision. They take the place of a basket's
--   first      the revenue and cost when the sale was first counted
--   sold_at, token, mode, arm, bucket, experiment, is_compared
--include accounting
--include order_lines
local SALE_PREFIX = string.rep('\0', 8) -- format 2 has a time here

local function micros(amount)
  local units = math.floor(amount)
  return units * 1e6 + rounded((amount - units) * 1e6)
end

local function hex(bytes) return (string.gsub(bytes, '.', function(byte) return string.format('%02x', byte:byte()) end)) end

-- Describes a basket as it was reported, to tell a repeat from another outcome.
local function fingerprint_of(lines)
  local pieces = {}
  for index, line in ipairs(lines) do pieces[index] = string.format('%s %d %.17g', line.item, line.quantity, line.price) end
  table.sort(pieces)
  return string.sub(redis.sha1hex(table.concat(pieces, '\n')), 1, 12)
end

local function sale_of_format_2(stored)
  local sale, lines, at, _, refunds_at = {refunds = {}, credits = {}, first = {0, 0}, is_of_format_2 = true}, {}, nil, nil, nil
  sale.sold_at, _, refunds_at, sale.token, sale.mode, sale.arm, sale.bucket, sale.experiment, sale.is_compared, at =
    struct.unpack('<ddI4c8BBBI4B', stored)
  sale.token, sale.is_compared = hex(sale.token), sale.is_compared == 1
  while at <= refunds_at do
    local line, cost = {}, nil
    line.position, line.quantity, line.price, cost, line.item, at = struct.unpack('<BHdds', stored, at)
    line.total, line.cost = line.quantity * micros(line.price), cost > 0 and micros(cost) or nil
    lines[#lines + 1], sale.first = line, {sale.first[1] + line.total, sale.first[2] + line.quantity * micros(cost)}
  end
  sale.reports = {{order = '', at = sale.sold_at, fingerprint = fingerprint_of(lines), lines = lines}}
  while at <= #stored do
    local position, quantity, id
    _, position, quantity, id, at = struct.unpack('<dBHc8', stored, at)
    local returned = {item = first_where(lines, 'position', position).item, quantity = quantity}
    sale.refunds[#sale.refunds + 1] = {order = '', id = hex(id), lines = {returned}}
  end
  return sale
end

local function read_sale(number)
  local stored = redis.call('HGET', sales, number)
  if not stored then return nil end
  if string.sub(stored, 1, #SALE_PREFIX) ~= SALE_PREFIX then return sale_of_format_2(stored), stored end
  return cmsgpack.unpack(string.sub(stored, #SALE_PREFIX + 1)), stored
end

-- Returns the id, price, cost and list price of each item that a decision offered, by position from 0, and each id's
-- position.
local function offer_of(record)
  local offer, positions, size = {}, {}, string.byte(record, SIZE_AT)
  local ids, at = ids_of(record)
  local position = 0
  for id in ids do
    local function number(row) return (struct.unpack('<d', record, at + 8 * (row * size + position))) end
    offer[position] = {id = id, price = number(0), cost = number(1), list_price = number(2)}
    positions[id], position = position, position + 1
  end
  return offer, positions
end

-- A purchase of one unit at the price and cost shown is logged as it is. Any other is logged with its own amounts.
local function queue_for_learning(number, record, choice)
  local sale, entry = choice ~= NOTHING and read_sale(number), 'd' .. choice
  if sale then
    local shown, revenue, cost = offer_of(record)[string.byte(choice)], unpack(sale.first)
    if revenue ~= micros(shown.price) or cost ~= micros(shown.cost) then
      entry = 'k' .. choice .. struct.pack('<dd', revenue / 1e6, cost / 1e6)
    end
  end
  redis.call('RPUSH', log, entry .. record)
end
