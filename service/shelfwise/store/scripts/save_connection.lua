#!lua flags=allow-oom
-- Stores a shelf's connection, unless it has changed since it was read. It runs even when memory is full, so that a
-- shop can always be disconnected.
-- ARGV: the version that was read or '', the new version, an entry for the sales log or '', then parts. The first part is
-- the connection, or '' to end it.
--include sales_log
local failure = format_error() or export_lock()
if failure then return failure end
local current = version_of(CONNECTION)
if current == ARGV[2] then return {'ok'} end
if current ~= ARGV[1] then return {'changed'} end

if ARGV[3] ~= '' then sales_log.append(ARGV[3]) end
save_parts(ARGV[2], 4)
if ARGV[5] == '' then
  redis.call('HDEL', meta, 'sync_owner', 'sync_until')
  for _, name in ipairs(redis.call('HKEYS', parts)) do
    if string.find(name, '^past:connection:') then save_part('', name, '') end
  end
end
return {'ok'}
