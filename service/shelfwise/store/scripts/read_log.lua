#!lua flags=no-writes
-- Returns a page of the log, and the position at which it starts. ARGV: the first position, and the one after the
-- last.
local failure = format_error()
if failure then return failure end
local dropped = number_at('dropped')
local first, last = math.max(ARGV[1] - dropped, 0), ARGV[2] - dropped - 1
local page, bytes = {}, 0
while first + #page <= last and bytes < PAGE_BYTES do
  local start = first + #page
  local entries = redis.call('LRANGE', log, integer_text(start), integer_text(math.min(start + 15, last)))
  if #entries == 0 then break end
  for _, entry in ipairs(entries) do page[#page + 1], bytes = entry, bytes + #entry end
end
return {'ok', dropped + first, page}
