/** Keeps one call from holding Redis for long. */
const SWEEP_PAGE = 256;

/** After a search for room, Redis is left alone for as long as that took, and at least for this. */
const MIN_REST_MS = 500;

/**
 * An invalidated entry stays in Redis until it expires. It is swept away earlier if it never
 * expires, or if Redis is full. The set `/permanent` lists the entries that never expire.
 *
 *   search       the latest search for room: its cursor, its start, and the version that it covers
 */
export const SWEEPING = /* lua */ `
local function permanentList()
  local list = BASE .. '/permanent'
  if call('TYPE', list).ok ~= 'set' then remove(list) end
  return list
end

local function sweep(names)
  local list = permanentList()
  for _, name in ipairs(names) do
    local key = BASE .. name
    if not freshnessOf(key, startOf(key), true) then
      try('DEL', key)
      call('SREM', list, name)
    end
  end
end

function operations.sweep()
  local names = {}
  for i = 1, input.count do names[i] = nameOf(KEYS[i + 1]) end
  sweep(names)
  return {}
end

function operations.scanPermanent()
  return call('SSCAN', permanentList(), input.cursor, 'COUNT', ${SWEEP_PAGE})
end

-- All processes share one search through the shard's keys. Returns the names of its next page, and
-- the milliseconds to wait before asking again. Returns nothing if no entry has died since the last.
function operations.scanForRoom()
  overrideMemoryLimit()
  local packed = field('search')
  local search = packed and cmsgpack.unpack(packed) or { cursor = '0', restUntil = 0 }
  if search.cursor == '0' then
    if search.covers == groupSequence then return {} end
    if search.restUntil > now then return { {}, math.ceil(search.restUntil - now) } end
    search.covers, search.startedAt = groupSequence, now
  end
  local cursor, names = scan(':', search.cursor, ${SWEEP_PAGE})
  search.cursor, search.restUntil = cursor, now + math.max(${MIN_REST_MS}, now - search.startedAt)
  call('HSET', STATE, 'search', cmsgpack.pack(search))
  return { names, 0 }
end
`;
