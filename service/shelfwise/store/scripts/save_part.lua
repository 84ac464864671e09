#!lua
-- Stores one part that has no version. ARGV: its name and its value.
local failure = format_error()
if failure then return failure end

save_part('', ARGV[1], ARGV[2])
return {'ok'}
