#!lua
-- Adds to a temporary key, which expires if its writer dies. Extra key: that one. ARGV: RPUSH or HSET, then values.
local staging = KEYS[#KEYS]
redis.call(ARGV[1], staging, unpack(ARGV, 2))
redis.call('EXPIRE', staging, 3600)
return {'ok'}
