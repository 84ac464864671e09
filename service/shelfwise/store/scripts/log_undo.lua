#!lua flags=allow-oom
-- Logs an unlearning or a rollback, unless an upload or another undo has been logged since the caller looked.
-- ARGV: the count of those that the caller saw, the log position that the entry must precede (0 for any), the entry,
-- a checkpoint's part to append to it or '', then (digest, end or '') for each upload that will or will not be in the
-- model.
local failure = format_error() or export_lock()
if failure then return failure end
local position, limit = log_end(), tonumber(ARGV[2])
if number_at('amendments') ~= tonumber(ARGV[1]) or (limit > 0 and position >= limit) then return {'changed'} end

local entry = ARGV[3]
if ARGV[4] ~= '' then
  local checkpoint = redis.call('HGET', parts, ARGV[4])
  if not checkpoint then return {'pruned'} end
  entry = entry .. checkpoint
  redis.call('HSET', meta, 'rolled_back_at', integer_text(position))
end
redis.call('RPUSH', log, entry)
redis.call('HSET', meta, 'amended_at', integer_text(position))
mark_imports(5)
redis.call('HINCRBY', meta, 'amendments', 1)
return {'ok', position + 1}
