#!lua
-- ARGV: the shelf stamp that the change was built on ('' to create), the new stamp, '1' if the shelf must
-- still be unused, the wait (ms), what silence means, then parts.
local refused = refusal()
if refused and refused[1] == 'newer' then return refused end

if pinned() then return pinned() end
local current = definition_stamp()
if current == ARGV[2] then return {'ok'} end
if current ~= ARGV[1] or (ARGV[3] == '1' and is_used()) then return {'changed'} end
redis.call('HSET', meta, 'format', FORMAT, 'wait_ms', ARGV[4], 'missing_feedback', ARGV[5])
redis.call('HSETNX', meta, 'life', ARGV[2])
save_parts(ARGV[2], 6)
return {'ok'}
