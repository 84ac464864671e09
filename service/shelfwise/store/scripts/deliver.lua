#!lua flags=allow-oom
-- Takes in messages from another shelf's outbox. ARGV: the messages.
local failure = format_error()
if failure then return failure end
if number_at('format') < FORMAT then return {'old'} end
--include listing

for _, packed in ipairs(ARGV) do
  messages.send(THIS_SHELF, '', cmsgpack.unpack(packed))
  listing.handle_messages()
end
return listing.finish({})
