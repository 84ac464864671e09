#!lua
-- ARGV: the name of a part that nobody follows, and its value.
local refused = refusal()
if refused then return refused end

save_part('', ARGV[1], ARGV[2])
return {'ok'}
