#!lua flags=no-writes
-- Returns (value, any outcome) for as many fields as fill a page. ARGV: 'parts' or 'decisions', then fields.
local failure = format_error()
if failure then return failure end
local key, page, bytes = ARGV[1] == 'parts' and parts or decisions, {}, 0
while #page + 2 <= #ARGV and bytes < PAGE_BYTES do
  local field = ARGV[#page + 2]
  local value = redis.call('HGET', key, field)
  page[#page + 1] = {value, key == decisions and redis.call('HGET', outcomes, field)}
  bytes = bytes + (value and #value or 0)
end
return {'ok', page}
