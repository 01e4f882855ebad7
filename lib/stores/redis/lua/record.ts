/**
 * A bucket's record of invalidations is one hash, so that Redis can only lose all of it at once.
 * Entries and leases count only in the epoch that they were made in, and a lost record starts a
 * new epoch. So does another server, which may have come back with entries that were invalidated.
 *
 *   epoch        when the record began, in microseconds
 *   server       the run id of the server that it began on
 *   sequence     counts invalidations
 *   marked       the sequence at the latest invalidation of any mark
 *   *, @a, #b    the same for the whole store, for cache a and for tag b
 *   floor        the same for every tag that has no field of its own
 *   stripe/…     the same for the keys of one stripe
 *   watched      set once a process with a local copy has joined
 *   inherited    set if local copies may still rely on an earlier record
 *
 * The other fields belong to invalidation.ts and fleet.ts. The key `/stamp` repeats `epoch` and
 * `marked`, so that one MGET can read them with the entries. It is restored if it is lost.
 */
export const RECORD = /* lua */ `
local call, try = redis.call, redis.pcall
local RECORD, STAMP, operation = KEYS[1], KEYS[#KEYS], ARGV[1]
local BASE = RECORD:sub(1, -#'/record' - 1)

local time = call('TIME')
local microseconds = time[1] * 1000000 + time[2]
local now = microseconds / 1000

local head = try('HMGET', RECORD, 'epoch', 'sequence', 'marked', 'watched')
local epoch, sequence, marked = tonumber(head[1]), tonumber(head[2]), tonumber(head[3])
local watched = head[4]

-- An error that the operation got round, and that someone should hear of.
local trouble

local function failed(reply)
  return type(reply) == 'table' and reply.err ~= nil
end

local function field(name)
  return call('HGET', RECORD, name)
end

local function stamp()
  return struct.pack('>dd', epoch, marked)
end

local intact = epoch and sequence and marked
if not intact or ARGV[2] == 'verify' then
  local info = try('INFO', 'server')
  local server = not failed(info) and info:match('run_id:(%x+)')
  if not server then trouble = 'NOINFO' end
  if not intact or (server and server ~= field('server')) then
    local inherited = watched or call('EXISTS', BASE .. '/watched') == 1
      or (try('PUBSUB', 'NUMSUB', BASE)[2] or 0) > 0
    -- Epoch 0 matches no entry. It is what a read-only server is left with.
    epoch, sequence, marked, watched = 0, 0, 0, false
    if not failed(try('UNLINK', RECORD)) then
      epoch = microseconds
      call('HSET', RECORD, 'epoch', epoch, 'server', server or '', 'sequence', 0, 'marked', 0)
      if inherited then call('HSET', RECORD, 'inherited', 1) end
    end
  end
  if try('GET', STAMP) ~= stamp() then try('SET', STAMP, stamp()) end
end

local function reply(results)
  results[#results + 1] =
    stamp() .. struct.pack('>ddB', sequence, now, watched and 1 or 0) .. (trouble or '')
  return results
end

local function nameOf(key)
  return key:sub(#BASE + 1)
end

local function cacheMarkOf(key)
  return '@' .. key:match('^:([^:]*)', #BASE + 1)
end

local invalidatedAt = {}

local function markedAfter(mark, position)
  local at = invalidatedAt[mark]
  if not at then
    at = tonumber(field(mark) or (mark:sub(1, 1) == '#' and field('floor'))) or 0
    invalidatedAt[mark] = at
  end
  return at > position
end

local function anyMark(key, tags, test, argument)
  if test('*', argument) or test(cacheMarkOf(key), argument) then return true end
  for tag in tags:gmatch('#[^#]*') do
    if test(tag, argument) then return true end
  end
  return false
end

-- Whether the store, the key's cache and these tags have not been invalidated since a position.
local function stands(key, tags, itsEpoch, itsSequence)
  return itsEpoch == epoch and itsSequence <= sequence
    and (itsSequence >= marked or not anyMark(key, tags, markedAfter, itsSequence))
end
`;
