#!lua flags=allow-oom
-- Stores the converted parts and the new format, unless the shelf has changed since they were read.
-- ARGV: the version that was converted, the new version, the refund window (ms), then parts.
local failure = format_error()
if failure then return failure end
if redis.call('HGET', meta, 'stamp') ~= ARGV[1] then return {'changed'} end

save_parts(ARGV[2], 4)
redis.call('HSET', meta, 'format', FORMAT, 'refund_ms', ARGV[3], 'sales_purged', integer_text(number_at('purged')))
redis.call('HDEL', meta, 'lease_owner', 'lease_until')
return {'ok'}
