#!lua
-- Adds to a temporary key, which is the extra key and expires if its writer dies. ARGV: a command, then values.
local staging = KEYS[#KEYS]
redis.call(ARGV[1], staging, unpack(ARGV, 2))
redis.call('EXPIRE', staging, 3600)
return {'ok'}
