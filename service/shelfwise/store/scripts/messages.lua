-- A shelf's sales and its shop's orders may lie in different Cluster slots, so each tells the other of a change by a
-- message. A message holds a whole state, so it may arrive twice or out of order. One for this shelf is handled within
-- the script. Any other waits in the outbox until a worker or a learner has delivered it.
local THIS_SHELF = string.match(meta, '{(.*)}')
local messages = {for_here = {}, sent = {}}

-- A later message replaces an undelivered one on the same subject.
function messages.send(shelf, subject, message)
  if shelf == THIS_SHELF then
    messages.for_here[#messages.for_here + 1] = message
    return
  end
  local field, packed = shelf .. ' ' .. message.kind .. ' ' .. subject, cmsgpack.pack(message)
  keep_for_export('outbox', field, redis.call('HGET', outbox, field))
  redis.call('HSET', outbox, field, packed)
  messages.sent[#messages.sent + 1] = {field, packed}
end
