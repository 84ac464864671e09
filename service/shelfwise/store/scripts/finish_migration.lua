#!lua flags=allow-oom
-- ARGV: the stamp of the parts that were converted, the new stamp, the refund window (ms), then parts.
local refused = refusal()
if refused then return refused end
if redis.call('HGET', meta, 'stamp') ~= ARGV[1] then return {'changed'} end

save_parts(ARGV[2], 4)
redis.call('HSET', meta, 'format', FORMAT, 'refund_ms', ARGV[3], 'sales_purged', digits(number_at('purged')))
redis.call('HDEL', meta, 'lease_owner', 'lease_until')
return {'ok'}
