#!lua
-- Stores the draft of a price list, unless prices have been settled or another draft stored since it was drawn.
-- ARGV: the shelf's `life` and count of settlements, the part's name, the SHA-1 of its old value, its new value.
local failure = format_error() or export_lock()
if failure then return failure end
local life, settlements, name, digest, value = unpack(ARGV)
if (redis.call('HGET', meta, 'life') or '') ~= life or number_at('settlements') ~= tonumber(settlements)
  or redis.sha1hex(redis.call('HGET', parts, name) or '') ~= digest then
  return {'changed'}
end

save_part('', name, value)
return {'ok'}
