#!lua
-- ARGV: the shelf stamp that the change was built on ('' to create), the new stamp, '1' if the shelf must still be
-- unused, the settings that scripts read (JSON), '1' to forget all stock, a line for each item whose stock is set
-- (its id, a tab, and the units or nothing), the stamp of the price lists, a note of price changes or '', then parts.
local built_on, stamp, must_be_unused, settings, forgets_stock, counted, lists_stamp, note = unpack(ARGV, 1, 8)
local refused = refusal()
if refused and refused[1] == 'newer' then return refused end

if pinned() then return pinned() end
local current = definition_stamp()
if current == stamp then return {'ok'} end
if current ~= built_on or (must_be_unused == '1' and is_used()) then return {'changed'} end
if note ~= '' and stamp_of(BOARD) ~= lists_stamp then return {'changed'} end

-- An item that is counted anew is no longer among those that purchases have sold out.
local function set_stock()
  local is_counted, still_out = {}, {}
  for id, units in string.gmatch(counted, '([^\t\n]+)\t(%d*)') do
    is_counted[id] = true
    if units == '' then redis.call('HDEL', stock, id) else redis.call('HSET', stock, id, units) end
  end
  for id in string.gmatch(forgets_stock == '1' and '' or redis.call('HGET', parts, SOLD_OUT) or '', '[^\n]+') do
    if not is_counted[id] then still_out[#still_out + 1] = id .. '\n' end
  end
  save_part(stamp, SOLD_OUT, table.concat(still_out))
end

redis.call('HSET', meta, 'format', FORMAT, unpack(cjson.decode(settings)))
redis.call('HSETNX', meta, 'life', stamp)
if forgets_stock == '1' then redis.call('UNLINK', stock) end
if forgets_stock == '1' or counted ~= '' then set_stock() end
if note ~= '' then add_price_note(note) end
save_parts(stamp, 9)
if stamp_of(BOARD) == '' then redis.call('HDEL', meta, 'listed_from') end
return {'ok'}
