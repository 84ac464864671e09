#!lua
-- Saves a revision of a shelf, unless the shelf has changed since it was read.
-- ARGV: the version that was read ('' to create), the new version, '1' if the shelf must still be unused, the
-- settings that scripts read (JSON), '1' to forget all stock, the counts of stock as stock.lua takes them, the version
-- of the price lists, a set of price changes or '', the source of the shelf's prices, '1' to keep the sales log,
-- the items that are made unavailable (one a line), then parts.
--include stock
local base_version, version, must_be_unused, settings, forgets_stock, counted, lists_version, change_set = unpack(ARGV, 1, 8)
local failure = format_error()
if failure and failure[1] == 'newer' then return failure end

if export_lock() then return export_lock() end
local current = definition_version()
if current == version then return {'ok'} end
if current ~= base_version or (must_be_unused == '1' and is_used()) then return {'changed'} end
if change_set ~= '' and version_of(POSTED_LISTS) ~= lists_version then return {'changed'} end

redis.call('HSET', meta, 'format', FORMAT, unpack(cjson.decode(settings)))
redis.call('HSETNX', meta, 'life', version)
if forgets_stock == '1' then
  redis.call('UNLINK', stock)
  save_part(version, SOLD_OUT, '')
end
if ARGV[10] == '1' then
  redis.call('HSETNX', meta, 'records_sales_from', integer_text(now_ms()))
else
  redis.call('HDEL', meta, 'records_sales_from')
end
if counted ~= '' then inventory.set(version, counted) end
for item in string.gmatch(ARGV[11], '[^\n]+') do sales_log.withdraw(item, now_ms()) end
sales_log.save()
if change_set ~= '' then add_change_set(change_set) end
record_price_source(now_ms(), ARGV[9])
save_parts(version, 12)
if version_of(POSTED_LISTS) == '' then redis.call('HDEL', meta, 'listed_from') end
return {'ok'}
