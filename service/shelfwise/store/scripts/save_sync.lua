#!lua flags=allow-oom
-- Stores what a sync has done, if it still holds the lease. It runs even when memory is full, since restoring a
-- shop's prices depends on it. ARGV: the holder, an entry for the sales log or '', then parts that have no version.
--include sales_log
local failure = format_error() or export_lock()
if failure then return failure end
if redis.call('HGET', meta, 'sync_owner') ~= ARGV[1] then return {'held'} end

if ARGV[2] ~= '' then sales_log.append(ARGV[2]) end
for index = 3, #ARGV, 2 do save_part('', ARGV[index], ARGV[index + 1]) end
return {'ok'}
