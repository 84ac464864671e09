#!lua
-- Stores the draft of a price list, unless prices have been settled or another draft stored since it was drawn.
-- ARGV: the shelf's `life` and count of settlements, the SHA-1 of the old draft, then parts. The first is the draft.
local failure = format_error() or export_lock()
if failure then return failure end
local life, settlements, digest, name = unpack(ARGV)
if (redis.call('HGET', meta, 'life') or '') ~= life or number_at('settlements') ~= tonumber(settlements)
  or redis.sha1hex(redis.call('HGET', parts, name) or '') ~= digest then
  return {'changed'}
end

for index = 4, #ARGV, 2 do save_part('', ARGV[index], ARGV[index + 1]) end
return {'ok'}
