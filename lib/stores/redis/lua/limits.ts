/**
 * A limit (a cache's `max`, or a budget of bytes) has two keys: the entries' names in the order of
 * writing, and their weights with the total. Both live as long as the longest-lived entry. If
 * either is lost, the count starts again.
 */
export const LIMITS = /* lua */ `
local function keysOf(limit)
  local order, weights = BASE .. '/order' .. limit.name, BASE .. '/weights' .. limit.name
  if call('TYPE', order).ok ~= 'zset' or call('TYPE', weights).ok ~= 'hash' then
    remove(order, weights)
  end
  return order, weights
end

-- Returns the total that is left.
local function forget(order, weights, name)
  local weight = call('HGET', weights, name)
  if not weight then return end
  call('ZREM', order, name)
  call('HDEL', weights, name)
  local total = call('HINCRBY', weights, 'total', 0 - weight)
  if call('EXISTS', order) == 0 then call('DEL', weights) end
  return total
end

local function untrack(names)
  for _, limit in ipairs(input.limits or {}) do
    local order, weights = keysOf(limit)
    for _, name in ipairs(names) do forget(order, weights, name) end
  end
end

-- Counts an entry that was just written, and returns the names of those that have to make room.
local function track(name)
  untrack({ name })
  local victims = {}
  for _, limit in ipairs(input.limits or {}) do
    local order, weights = keysOf(limit)
    local life = call('PTTL', order)
    call('ZADD', order, call('HINCRBY', weights, 'written', 1), name)
    call('HSET', weights, name, limit.weight)
    local total = call('HINCRBY', weights, 'total', limit.weight)
    for _, key in ipairs({ order, weights }) do
      if not input.keptFor then
        call('PERSIST', key)
      elseif life ~= -1 and life < input.keptFor then
        call('PEXPIRE', key, math.ceil(input.keptFor))
      end
    end
    while total and total > limit.most do
      victims[#victims + 1] = call('ZRANGE', order, 0, 0)[1]
      total = forget(order, weights, victims[#victims])
    end
  end
  return victims
end

-- Returns the names of those that were still valid entries.
local function evict(names)
  local evicted = {}
  for _, name in ipairs(names) do
    local key = BASE .. name
    if freshnessOf(key, startOf(key), true) then evicted[#evicted + 1] = name end
    call('DEL', key)
  end
  log(evicted)
  return evicted
end

-- In a Cluster, a limit's keys and its entries lie in different shards, so these run one by one.
function operations.track()
  overrideMemoryLimit()
  return { track(input.name) }
end

function operations.untrack()
  overrideMemoryLimit()
  untrack(input.names)
  return {}
end

function operations.evict()
  return { evict(input.names) }
end
`;
