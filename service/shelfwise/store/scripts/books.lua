-- This keeps the shop's books: a record for each order, and the totals and stock that follow from the records. Every
-- change takes the old record out of the totals and puts the new one in, so the order of arrival does not matter.
--include order_lines
--include stock
--include shop_totals
--include sales_log
--include messages
local books = {}
do
  local MAX_STATES, MAX_DIGESTS = 50, 100

  -- A basket that came with no order_id has a record of its own.
  local function key_for(decision, order_key)
    return order_key ~= '' and order_key or '~' .. string.sub(redis.sha1hex(decision), 1, 19)
  end

  local function append(order, field, value)
    order[field] = order[field] or {}
    table.insert(order[field], value)
  end

  local function within(parent, field)
    parent[field] = parent[field] or {}
    return parent[field]
  end

  -- A shop's clock may be fast.
  local function sold_at(order) return math.min(order.placed_at, order.heard_at) end

  local function add_to_totals(order, key, lines, sign)
    local state, whole, is_counted = latest_state(order), {}, {}
    if state and state.is_cancelled then
      whole.cancelled = 1
    elseif #lines > 0 then
      whole.orders, whole.unnamed_orders = 1, string.sub(key, 1, 1) == '~' and 1 or 0
      for _, line in ipairs(lines) do
        local net = line.total - line.refunded
        local figures = {
          units = line.quantity,
          returned = line.returned,
          revenue = line.total,
          refunded = line.refunded,
          cost = line.cost and line.cost * (line.quantity - line.returned),
          uncosted_revenue = not line.cost and net or nil,
          listing_revenue = line.decision and net,
        }
        for name, amount in pairs(figures) do whole[name] = (whole[name] or 0) + amount end
        whole.listing_orders = line.decision and 1 or whole.listing_orders
        figures.orders, is_counted[line.item] = is_counted[line.item] and 0 or 1, true
        shop_totals.add('shop_items', line.item, figures, sign)
        sales_log.add_line(sold_at(order), line, sign)
      end
    end
    if next(whole) then
      shop_totals.add('shop_days', 'all', whole, sign)
      shop_totals.add('shop_days', integer_text(order.day), whole, sign)
    end
  end

  -- A count that has no time includes the orders of an export, and nothing else that arrives after it.
  local function take_from_stock(order, sign, is_exported)
    local since = {}
    for item in pairs(order.items or NONE) do
      local counted = inventory.count_of(item)
      if counted and (counted.as_of or not is_exported) then
        local moment = counted.as_of or -math.huge
        since[moment] = since[moment] or units_taken_since(order, moment)
        inventory.take(item, sign * (since[moment][item] or 0), sold_at(order))
      end
    end
  end

  -- Tells each decision's shelf what the order now has of its offer. To that shelf, a cancellation is a full refund.
  local function send_credits(order, key, lines)
    local state, refund_ids = latest_state(order), {}
    for index, refund in ipairs(state.refunds or NONE) do refund_ids[index] = refund.id end
    for decision, positions in pairs(order.credited or NONE) do
      local credited = {}
      for _, line in ipairs(lines) do
        if line.decision == decision then
          credited[#credited + 1] = line
          if state.is_cancelled then line.returned, line.refunded = line.quantity, line.total end
        end
      end
      messages.send(string.match(decision, '^[^~]*'), decision .. ' ' .. key, {
        kind = 'credit', decision = decision, order = key, version = order.changed_at, lines = credited,
        positions = positions, refund_ids = refund_ids, is_cancelled = state.is_cancelled,
      })
    end
  end

  local function store(order, key, old)
    local placed_at, last = order.heard_at, latest_state(order)
    for _, state in ipairs(order.states or NONE) do placed_at = state.placed_at or placed_at end
    if placed_at ~= order.placed_at then order.placed_at, order.day = placed_at, day_of(placed_at) end
    order.changed_at = math.max(now_ms(), (order.changed_at or 0) + 1)
    keep_for_export('orders', key, old)
    redis.call('HSET', orders, key, cmsgpack.pack(order))
    redis.call('ZADD', order_times, integer_text(math.max(placed_at, last and last.at or 0)), key)
  end

  -- `edit` changes a record, which may be new, and returns true if it did. This returns the record.
  local function change(key, edit, is_exported)
    local old = redis.call('HGET', orders, key)
    local order = old and cmsgpack.unpack(old) or {heard_at = now_ms()}
    if not edit(order) then return order end
    if old then
      local before = cmsgpack.unpack(old)
      add_to_totals(before, key, present_lines(before), -1)
      take_from_stock(before, -1, is_exported)
    end
    store(order, key, old)
    local lines = present_lines(order)
    add_to_totals(order, key, lines, 1)
    take_from_stock(order, 1, is_exported)
    if order.states then send_credits(order, key, lines) end
    return order
  end

  local function add_refund(order, refund)
    for _, each in ipairs(order.refunds or NONE) do
      if each.id == refund.id and each.decision == refund.decision then return false end
    end
    append(order, 'refunds', {decision = refund.decision, id = refund.id, amount = refund.amount, lines = refund.lines})
    return true
  end

  local function add_report(order, decision, report)
    if first_where(order.reports, 'decision', decision) then return false end
    local lines = {}
    for index, line in ipairs(report.lines) do
      local known = within(within(order, 'items'), line.item)
      lines[index] = {item = line.item, quantity = line.quantity, total = line.total}
      known.cost, known.decision = known.cost or line.cost, known.decision or decision
      within(within(order, 'credited'), decision)[line.item] = line.position
    end
    append(order, 'reports', {decision = decision, lines = lines})
    order.heard_at = math.min(order.heard_at, report.at)
    return true
  end

  -- Edits the record of a decision's basket. Its refunds then follow their items to the orders that have claimed them.
  local function change_basket(decision, edit)
    local moving = {}
    local basket = change(key_for(decision, ''), function(basket)
      if not edit(basket) then return false end
      for _, refund in ipairs(basket.claims and basket.refunds or NONE) do
        local is_all_claimed = #reported_lines(basket) == 0
        local line = refund.lines and refund.lines[1] or is_all_claimed and basket.reports[1].lines[1]
        local claimant = line and not refund.is_moved and basket.claims[line.item]
        if claimant then refund.is_moved, moving[#moving + 1] = true, {claimant, refund} end
      end
      return true
    end)
    for _, move in ipairs(moving) do
      change(move[1], function(order) return add_refund(order, move[2]) end)
    end
    return basket
  end

  -- Takes in all that /feedback and /refund have been sent for one decision.
  function books.take_sale(sale)
    local function apply(order_key, edit)
      return order_key == '' and change_basket(sale.decision, edit) or change(order_key, edit)
    end
    for _, report in ipairs(sale.reports) do
      local is_new
      local order = apply(report.order, function(order)
        is_new = add_report(order, sale.decision, report)
        return is_new
      end)
      -- An order that was cancelled before the decision had a sale must now tell it so.
      for _, claimant in pairs(is_new and order.claims or NONE) do
        change(claimant, function(claiming) return claiming.states end)
      end
    end
    for _, refund in ipairs(sale.refunds) do
      refund.decision = sale.decision
      apply(refund.order, function(order) return add_refund(order, refund) end)
    end
  end

  -- Makes the record of a sale from before the upgrade to format 3, which is already in the totals.
  function books.adopt_sale(sale)
    local order = {heard_at = now_ms()}
    add_report(order, sale.decision, sale.reports[1])
    for _, refund in ipairs(sale.refunds) do
      add_refund(order, {decision = sale.decision, id = refund.id, lines = refund.lines})
    end
    store(order, key_for(sale.decision, ''))
  end

  local function described(refund)
    local text = string.format('%020d %s', refund.amount or 0, tostring(refund.restock))
    for _, line in ipairs(refund.lines or NONE) do text = string.format('%s %09d %s', text, line.quantity, line.item) end
    return text
  end

  -- Joins two states of one moment, with the same result whichever came first. A cancellation has the higher rank, and
  -- the refunds of both are kept. This also returns whether the new state added anything.
  local function merged(old, new)
    local winner, refunds, has_more = new.rank > old.rank and new or old, old.refunds or {}, new.rank > old.rank
    for _, refund in ipairs(new.refunds or NONE) do
      local known = first_where(refunds, 'id', refund.id)
      if not known then
        refunds[#refunds + 1], has_more = refund, true
      elseif described(refund) > described(known) then
        known.amount, known.restock, known.lines, has_more = refund.amount, refund.restock, refund.lines, true
      end
    end
    table.sort(refunds, function(one, other) return one.id < other.id end)
    winner.refunds = refunds[1] and refunds
    return winner, has_more
  end

  -- Puts a state among the others by its time. An old one is kept too, since it says when stock moved. This returns the
  -- status, and whether the record has changed.
  local arrivals = 0
  local function add_state(order, state, digest)
    local is_seen = string.find(order.seen or '', digest, 1, true)
    if not state.at then
      if is_seen then return 'duplicate', false end
      arrivals = arrivals + 1
      state.at = now_ms() + (script_time[2] % 1000 + arrivals) / 1000
    end
    -- An export has the time 0. It never says more than the shop's own calls do.
    local states = within(order, 'states')
    if state.at == 0 and #states > 0 and states[1].at > 0 then return 'duplicate', false end
    if state.at > 0 and #states > 0 and states[1].at == 0 then order.heard_at = table.remove(states, 1).placed_at end

    local place, has_more = #states + 1, true
    while place > 1 and states[place - 1].at >= state.at do place = place - 1 end
    if states[place] and states[place].at == state.at then
      states[place], has_more = merged(states[place], state)
    else
      table.insert(states, place, state)
    end
    local status = place < #states and 'stale' or has_more and 'recorded' or is_seen and 'duplicate' or 'stale'
    if #states > MAX_STATES then table.remove(states, 2) end
    if not is_seen then order.seen = string.sub(digest .. (order.seen or ''), 1, MAX_DIGESTS * #digest) end
    return status, has_more
  end

  local function reported_price(order, item)
    for _, report in ipairs(order.reports or NONE) do
      local line = first_where(report.lines, 'item', item)
      if line then return line.total / line.quantity end
    end
  end

  -- Fixes what a state leaves open, the first time that it is needed: each item's cost, decision and default price.
  local function fill_in(order, event, found)
    for index, line in ipairs(event.state.lines) do
      local given, match = event.items[line.item], found[index]
      local known = within(within(order, 'items'), line.item)
      if match and (match.decision == line.decision or not known.decision) then
        known.decision = known.decision or match.decision
        within(within(order, 'credited'), match.decision)[line.item] = match.position
      end
      known.cost = known.cost or given.cost
      if not line.total and not known.price then
        local gross = given.price or match and match.price
        known.price = gross and 1e6 * gross / given.tax_factor or reported_price(order, line.item)
          or 1e6 * (given.list_price or 0) / given.tax_factor
      end
    end
  end

  local function forgotten_mark(placed_at) return 'forgotten:' .. integer_text(math.floor(placed_at / 86400000)) end

  -- Takes in one state of an order. `find` gives the decision for each line. This returns the status, the decisions that
  -- are credited, and 1 if the refunds are more than was paid.
  function books.take_order(event, find)
    local key, state, status = event.order, event.state, nil
    local order = change(key, function(order)
      if not order.changed_at and state.placed_at and redis.call('HEXISTS', shop_days, forgotten_mark(state.placed_at)) == 1 then
        status = 'forgotten'
        return false
      end
      local has_changed
      status, has_changed = add_state(order, state, event.digest)
      if has_changed then fill_in(order, event, status == 'recorded' and find(order) or NONE) end
      return has_changed
    end, state.at == 0)
    if status == 'forgotten' then return {status, {}, 0} end

    local credited, is_listed, net = {}, {}, 0
    local is_cancelled = latest_state(order).is_cancelled
    for _, line in ipairs(present_lines(order)) do
      net = net + line.total - line.refunded
      if line.decision and status == 'recorded' then
        change_basket(line.decision, function(basket)
          if (basket.claims or NONE)[line.item] then return false end
          within(basket, 'claims')[line.item] = key
          return true
        end)
      end
      if line.decision and not is_cancelled and not is_listed[line.decision] then
        credited[#credited + 1], is_listed[line.decision] = line.decision, true
      end
    end
    return {status, credited, net < -0.05e6 and not is_cancelled and 1 or 0}
  end

  -- Deletes up to `limit` records that have not changed for `kept` ms, and returns when the next is due. Their day is
  -- marked, so that a state which comes after that is not counted as another order.
  function books.forget_old(kept, limit)
    for _ = 1, limit do
      local key, last_event = unpack(redis.call('ZRANGE', order_times, 0, 0, 'WITHSCORES'))
      if not key then return math.huge end
      if now_ms() <= last_event + kept then return last_event + kept + 1000 end
      local stored = redis.call('HGET', orders, key)
      local order = stored and cmsgpack.unpack(stored) or {changed_at = 0}
      if now_ms() <= order.changed_at + kept then return order.changed_at + kept + 1000 end
      if order.states then redis.call('HSET', shop_days, forgotten_mark(order.placed_at), '1') end
      redis.call('HDEL', orders, key)
      redis.call('ZREM', order_times, key)
    end
    return now_ms()
  end
end
