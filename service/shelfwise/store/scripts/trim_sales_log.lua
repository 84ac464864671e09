#!lua flags=allow-oom
-- Deletes entries of the sales log that have been added to their periods. ARGV: the most to delete.
local failure = format_error() or export_lock()
if failure then return failure end

local first = number_at('sales_log_trimmed')
local last = math.min(number_at('sales_log_read'), first + ARGV[1])
for number = first + 1, last do redis.call('HDEL', parts, 'past:sales:log:' .. integer_text(number)) end
redis.call('HSET', meta, 'sales_log_trimmed', integer_text(last))
return {last < number_at('sales_log_read') and 'more' or 'ok'}
