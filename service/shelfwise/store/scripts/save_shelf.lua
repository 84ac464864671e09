#!lua
-- ARGV: the shelf stamp that the change was built on ('' to create), the new stamp, '1' if the shelf must
-- still be unused, the wait (ms), what silence means, then parts.
local refused = refusal()
if refused and refused[1] == 'newer' then return refused end

local current = stamp_of('serve:shelf')
if current == ARGV[2] then return {'ok'} end
local used = number_at('issued') > 0 or redis.call('EXISTS', imports) == 1
if current ~= ARGV[1] or (ARGV[3] == '1' and used) then return {'changed'} end
redis.call('HSET', meta, 'format', FORMAT, 'wait_ms', ARGV[4], 'missing_feedback', ARGV[5])
save_parts(ARGV[2], 6)
return {'ok'}
