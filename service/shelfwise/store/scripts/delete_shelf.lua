#!lua flags=allow-oom
local refused = refusal()
if refused then return refused end

redis.call('UNLINK', unpack(KEYS))
return {'ok'}
