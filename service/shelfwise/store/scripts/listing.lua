-- This records the outcomes of a shelf's decisions, and counts their sales in the shelf's own totals.
--include sale_records
--include books
local listing = {}
do
  local wait, in_order = number_at('wait_ms'), silence_is_no_purchase()
  local source = redis.call('HGET', meta, 'catalog_from')
  source = source ~= '' and source or THIS_SHELF

  function listing.decision_id(number, token) return THIS_SHELF .. '~' .. number .. '~' .. token end

  -- Returns the number and the token in a decision's id, if the decision is of this shelf.
  function listing.parts_of(decision)
    local shelf, number, token = string.match(decision, '^([^~]*)~(%d+)~(%x+)$')
    if shelf == THIS_SHELF then return number, token end
  end

  function listing.is_within_wait(record, moment) return moment <= created_at(record) + wait end

  -- Tells whether a decision with this outcome can still be given one, in time or late.
  function listing.lacks_outcome(outcome) return is_open(outcome) or COUNTER_WITHOUT_FEEDBACK[state_of(outcome)] ~= nil end

  local function message_for(number, sale)
    return {kind = 'sale', decision = listing.decision_id(number, sale.token), reports = sale.reports, refunds = sale.refunds}
  end

  local function write_sale(number, sale, old)
    keep_for_export('sales', number, old)
    redis.call('HSET', sales, number, SALE_PREFIX .. cmsgpack.pack(sale))
  end

  function listing.sale_of(number)
    local sale, stored = read_sale(number)
    if sale and sale.is_of_format_2 and source == THIS_SHELF then
      sale.is_of_format_2 = nil
      write_sale(number, sale, stored)
      books.adopt_sale(message_for(number, sale))
    end
    return sale
  end

  -- Returns the position at which an offer showed the item or else another of its variants, and the price that it showed.
  -- A variant's price is taken to have the same ratio to its list price.
  local minor_unit
  function listing.match(offer, positions, item, given)
    if positions[item] then return positions[item], offer[positions[item]].price end
    local best
    for _, variant in ipairs(given.variants or NONE) do
      if positions[variant] and positions[variant] < (best or math.huge) then best = positions[variant] end
    end
    if not best then return nil end
    local shown = offer[best]
    if shown.list_price == given.list_price then return best, shown.price end
    minor_unit = minor_unit or tonumber(redis.call('HGET', meta, 'minor_unit')) or 0.01
    return best, rounded(shown.price * given.list_price / shown.list_price / minor_unit) * minor_unit
  end

  -- One of the basket's units stands for it in the model. The decision's random token picks which.
  function listing.choice_from(lines, record)
    local units, ordered = 0, {}
    for index, line in ipairs(lines) do units, ordered[index] = units + line.quantity, line end
    table.sort(ordered, function(one, other) return one.position < other.position end)
    local unit = struct.unpack('<I4', token_of(record), 5) / 2 ^ 32 * units
    for _, line in ipairs(ordered) do
      unit = unit - line.quantity
      if unit < 0 then return string.char(line.position) end
    end
    return NOTHING
  end

  function listing.is_credited(sale, order_key, item)
    for _, credit in ipairs(sale.credits) do
      if credit.order == order_key or (order_key == '' and credit.positions[item]) then return true end
    end
    return false
  end

  -- Returns the lines that count, with their refunds, in one group for each order.
  function listing.groups_of(sale)
    local groups = {unpack(sale.credits)}
    for _, report in ipairs(sale.reports) do
      local lines, refunds = {}, {}
      for _, line in ipairs(report.lines) do
        if not listing.is_credited(sale, report.order, line.item) then
          lines[#lines + 1] = {item = line.item, quantity = line.quantity, total = line.total, cost = line.cost}
        end
      end
      for _, refund in ipairs(sale.refunds) do
        local is_of_lines = not refund.lines or first_where(lines, 'item', refund.lines[1].item)
        if refund.order == report.order and is_of_lines then refunds[#refunds + 1] = refund end
      end
      groups[#groups + 1] = {order = report.order, lines = apply_refunds(lines, refunds)}
    end
    return groups
  end

  -- Adds each item's units, revenue and cost to `changes`. Each is a pair: before refunds, and after.
  local function add_figures(changes, sale, sign)
    for _, group in ipairs(listing.groups_of(sale)) do
      for _, line in ipairs(group.lines) do
        local sums, cost, kept = changes[line.item] or {0, 0, 0, 0, 0, 0}, line.cost or 0, line.quantity - line.returned
        local figures = {line.quantity, kept, line.total, line.total - line.refunded, line.quantity * cost, kept * cost}
        for index, figure in ipairs(figures) do sums[index] = sums[index] + sign * figure end
        changes[line.item] = sums
      end
    end
  end

  -- Whole units and millionths are counted apart, so that neither rounds or overflows.
  local function count_money(field, label, amount)
    local units = math.floor(amount / 1e6)
    count(field .. '_units:' .. label, units)
    count(field .. '_micros:' .. label, amount - units * 1e6)
  end

  -- The shelf's counters never fall. So a rise counts as sold, and any fall as refunded.
  local function sold_and_refunded(gross, net)
    local sold = math.max(gross, net, 0)
    return sold, sold - net
  end

  -- Lets `edit` change a sale, and counts the difference.
  function listing.change_sale(number, sale, edit)
    local changes, label, net_revenue, net_cost = {}, label_for(sale.arm, sale.mode), 0, 0
    local is_first = not sale.first
    add_figures(changes, sale, -1)
    edit()
    add_figures(changes, sale, 1)
    sale.first = sale.first or {0, 0}
    for item, change in pairs(changes) do
      local units, returned = sold_and_refunded(change[1], change[2])
      local revenue, refunded = sold_and_refunded(change[3], change[4])
      local cost, returned_cost = sold_and_refunded(change[5], change[6])
      count('extra_units:' .. label, units)
      count_money('revenue', label, revenue)
      count_money('cost', label, cost)
      if returned + refunded + returned_cost > 0 then
        count('returned:' .. label, returned)
        count_money('refunded', label, refunded)
        count_money('returned_cost', label, returned_cost)
      end
      for field, amount in pairs({[SOLD] = units, [REVENUE] = revenue, [COST] = cost, [RETURNED] = returned, [REFUNDED] = refunded}) do
        add_to_item(item, field, amount)
      end
      if is_first then sale.first = {sale.first[1] + revenue, sale.first[2] + cost} end
      net_revenue, net_cost = net_revenue + change[4], net_cost + change[6]
    end
    -- The holdout gets the first amounts with the outcome, and each later change as a refund, which may be negative.
    if is_first then net_revenue, net_cost = net_revenue - sale.first[1], net_cost - sale.first[2] end
    if sale.is_compared and sale.arm ~= NO_EXPERIMENT and (net_revenue ~= 0 or net_cost ~= 0) then
      redis.call('RPUSH', log, 'f' .. struct.pack('<BBI4dd', sale.arm, sale.bucket, sale.experiment,
        -net_revenue / 1e6, -net_cost / 1e6))
    end
    write_sale(number, sale, redis.call('HGET', sales, number))
  end

  function listing.tell_books(number, sale) messages.send(source, number, message_for(number, sale)) end

  -- Gives a decision its outcome, and returns whether that came late. If anything was bought, `fill` is given the new
  -- sale to fill in.
  function listing.close(number, record, outcome, choice, fill)
    local label = label_of(record)
    local was_unseen = has_flag(record, DEFERRED) and (not outcome or state_of(outcome) == UNSEEN)
    if is_open(outcome) and not listing.is_within_wait(record, now_ms()) then
      outcome = close_without_feedback(number, record, outcome)
    end
    local before, state = state_of(outcome) or SEEN, in_order and REPORTED or QUEUED
    local is_late = COUNTER_WITHOUT_FEEDBACK[before] ~= nil
    if is_late then
      state = before == UNSEEN and LATE_UNSEEN or LATE
      count(COUNTER_WITHOUT_FEEDBACK[before] .. label, -1)
      count('late:' .. label, 1)
    end
    set_outcome(number, state, choice, outcome)
    count((choice ~= NOTHING and 'purchases:' or 'no_purchases:') .. label, 1)
    if was_unseen then count_shown(record, 1) end
    if choice ~= NOTHING then
      count('extra_units:' .. label, -1)
      fill({
        sold_at = now_ms(), token = hex(token_of(record)), mode = record:byte(MODE_AT), arm = record:byte(ARM_AT),
        bucket = record:byte(BUCKET_AT), experiment = (struct.unpack('<I4', record, EXPERIMENT_AT)),
        is_compared = not is_late, reports = {}, refunds = {}, credits = {},
      })
    end
    if state == QUEUED then queue_for_learning(number, record, choice) end
    return is_late
  end

  local function take_credit(credit)
    local number, token = listing.parts_of(credit.decision)
    local function add_to(sale)
      local known = first_where(sale.credits, 'order', credit.order)
      if known and known.version >= credit.version then return end
      listing.change_sale(number, sale, function()
        if not known then
          known = {order = credit.order}
          table.insert(sale.credits, known)
        end
        known.version, known.positions, known.refund_ids, known.lines = credit.version, credit.positions, credit.refund_ids, {}
        for index, line in ipairs(credit.lines) do
          known.lines[index] = {
            item = line.item, quantity = line.quantity, total = line.total, cost = line.cost, returned = line.returned,
            refunded = line.refunded,
          }
        end
      end)
    end

    local sale = listing.sale_of(number)
    if sale then return sale.token == token and add_to(sale) end
    local record, outcome = redis.call('HGET', decisions, number), redis.call('HGET', outcomes, number)
    if not record or hex(token_of(record)) ~= token or not listing.lacks_outcome(outcome) then return end
    if credit.is_cancelled or #credit.lines == 0 then return end
    for _, line in ipairs(credit.lines) do line.position = credit.positions[line.item] end
    listing.close(number, record, outcome, listing.choice_from(credit.lines, record), add_to)
  end

  -- Handles the messages for this shelf, and any that those cause.
  function listing.handle_messages()
    while messages.for_here[1] do
      local message = table.remove(messages.for_here, 1)
      if message.kind == 'credit' then take_credit(message) else books.take_sale(message) end
    end
  end

  -- Writes all that has changed in memory, and returns the script's reply.
  function listing.finish(replies)
    inventory.save()
    shop_totals.save()
    sales_log.save()
    save_counts()
    save_item_totals()
    return {'ok', replies, messages.sent}
  end
end
