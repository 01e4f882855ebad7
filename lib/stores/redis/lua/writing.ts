import { ENTRY_HEADER, FORMAT } from '../entry-format.js';

/** `commit`, `set` and `add` return an `Outcome`, the names that they evicted and maybe a debt. */
export const WRITING = /* lua */ `
-- An invalidated entry stays until it expires. Those that never do are listed, and each new one
-- clears away up to three that no longer count, so their number follows that of the live ones.
local function listAsPermanent(key)
  local list = BASE .. '/permanent'
  if call('TYPE', list).ok ~= 'set' then call('UNLINK', list) end
  for _, name in ipairs(call('SRANDMEMBER', list, 3)) do
    local other = BASE .. name
    if not judge(other, try('GET', other)) then
      try('DEL', other)
      call('SREM', list, name)
    end
  end
  call('SADD', list, nameOf(key))
end

local function store(key)
  local bytes = struct.pack('${ENTRY_HEADER}', '${FORMAT}', epoch, sequence, now,
    input.freshFor or math.huge, input.keptFor or math.huge, input.tags) .. ARGV[4]
  if input.keptFor then
    call('SET', key, bytes, 'PX', math.ceil(input.keptFor) + 1)
  else
    call('SET', key, bytes)
    listAsPermanent(key)
  end
  return evict(track(nameOf(key)))
end

local function isFresh(key)
  return judge(key, try('GET', key)) == 'fresh'
end

-- Invalidates the key, then stores the entry unless there is an objection.
local function replace(key, objection)
  invalidateKey(key)
  if objection then untrack(nameOf(key)) end
  return { objection or 'stored', objection and {} or store(key), debt() }
end

function operations.commit()
  local key = KEYS[2]
  if not ownLease(key) then return { 'void', {} } end
  if refusal() then return { 'refused', {} } end
  if anyMark(key, input.tags, isOpen) or not stands(key, input.tags, unpack(input.position)) then
    return { 'void', {} }
  end
  call('DEL', leaseKeyOf(key))
  if watched and isFresh(key) then log({ nameOf(key) }) end
  return { 'stored', store(key) }
end

-- A write that arrives after its caller has given up may be older than what is stored by now.
function operations.set()
  local key = KEYS[2]
  local objection = refusal() or (isLate() and 'late')
  if not objection and (input.oversized or anyMark(key, input.tags, isOpen)
    or (input.since and not untouchedSince(input.since, key, input.tags))) then
    objection = 'void'
  end
  return replace(key, objection)
end

function operations.add()
  local key = KEYS[2]
  if isFresh(key) then return { 'present', {} } end
  local objection = refusal() or (isLate() and 'late')
  if objection then return { objection, {} } end
  return replace(key, (input.oversized or anyMark(key, input.tags, isOpen)) and 'void')
end

function operations.delete()
  return replace(KEYS[2], 'void')
end
`;
