#!lua flags=no-writes
-- ARGV: two positions among all the entries ever logged. Replies a page of those between, and where it starts.
local refused = refusal()
if refused then return refused end
local dropped = number_at('dropped')
local first, last = math.max(ARGV[1] - dropped, 0), ARGV[2] - dropped - 1
local page, bytes = {}, 0
while first + #page <= last and bytes < PAGE_BYTES do
  local start = first + #page
  local entries = redis.call('LRANGE', log, digits(start), digits(math.min(start + 15, last)))
  if #entries == 0 then break end
  for _, entry in ipairs(entries) do page[#page + 1], bytes = entry, bytes + #entry end
end
return {'ok', dropped + first, page}
