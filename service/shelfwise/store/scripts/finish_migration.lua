#!lua flags=allow-oom
-- Stores the converted parts and the new format, unless the shelf has changed since they were read.
-- ARGV: the version that was converted, the new version, the refund window (ms), the source of the shelf's prices, what
-- is known of the source until now, then parts.
--include opening_totals
local failure = format_error()
if failure then return failure end
if redis.call('HGET', meta, 'stamp') ~= ARGV[1] then return {'changed'} end

save_parts(ARGV[2], 6)
local format = number_at('format')
if format < 3 then
  open_shop_totals()
  if format == 1 then
    redis.call('HSET', meta, 'refund_ms', ARGV[3], 'sales_purged', integer_text(number_at('purged')))
  end
  record_price_source(0, ARGV[5])
  record_price_source(now_ms(), ARGV[4])
  -- These formats do not say where their last upload or undo is, so it may be the last entry.
  redis.call('HSET', meta, 'amended_at', integer_text(log_end() - 1))
end
redis.call('HSET', meta, 'format', FORMAT)
redis.call('HDEL', meta, 'lease_owner', 'lease_until')
return {'ok'}
