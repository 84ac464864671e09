#!lua
-- Stores a proposed price list, unless a list has been posted or another proposal stored since it was drawn.
-- ARGV: the shelf's `life`, the version of the posted lists, the part's name, the SHA-1 of its old value, its new value.
local failure = format_error() or export_lock()
if failure then return failure end
local life, lists_version, name, digest, value = unpack(ARGV)
if (redis.call('HGET', meta, 'life') or '') ~= life or version_of(POSTED_LISTS) ~= lists_version
  or redis.sha1hex(redis.call('HGET', parts, name) or '') ~= digest then
  return {'changed'}
end

save_part('', name, value)
return {'ok'}
