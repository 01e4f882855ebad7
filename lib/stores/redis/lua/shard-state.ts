/**
 * A shard's state is one hash, under the key `/record`, so Redis can only lose all of it at once.
 * Entries and leases are valid only in the epoch in which they were made. A new epoch starts when
 * the state is lost, and when the server changes, since it may have come back with entries that
 * were invalidated.
 *
 *   epoch        when the state was created, in microseconds
 *   server       the run id of the server that it was created on
 *   sequence     counts invalidations
 *   marked       the sequence at the latest invalidation of any group
 *   *, @a, #b    the same for the whole store, for cache a and for tag b
 *   floor        the same for every tag that has no field of its own
 *   stripe/…     the same for the keys of one stripe
 *   watched      set once a process with local copies has joined
 *   inherited    set if local copies may still rely on a state that was lost
 *
 * The other fields belong to invalidation.ts and members.ts. The key `/stamp` holds the shard's
 * version, `epoch` and `marked`, so that one MGET can read it with the entries.
 */
export const SHARD_STATE = /* lua */ `
local call, try = redis.call, redis.pcall
local STATE, VERSION, operation = KEYS[1], KEYS[#KEYS], ARGV[1]
local BASE = STATE:sub(1, -#'/record' - 1)

local time = call('TIME')
local microseconds = time[1] * 1000000 + time[2]
local now = microseconds / 1000

local head = try('HMGET', STATE, 'epoch', 'sequence', 'marked', 'watched')
local epoch, sequence, groupSequence = tonumber(head[1]), tonumber(head[2]), tonumber(head[3])
local watched = head[4]

-- An error that the operation worked around, and that the client logs.
local problem

local function failed(reply)
  return type(reply) == 'table' and reply.err ~= nil
end

local function field(name)
  return call('HGET', STATE, name)
end

local function version()
  return struct.pack('>dd', epoch, groupSequence)
end

local intact = epoch and sequence and groupSequence
if not intact or ARGV[2] == 'verify' then
  local info = try('INFO', 'server')
  local server = not failed(info) and info:match('run_id:(%x+)')
  if not server then problem = 'NOINFO' end
  if not intact or (server and server ~= field('server')) then
    local inherited = watched or call('EXISTS', BASE .. '/watched') == 1
      or (try('PUBSUB', 'NUMSUB', BASE)[2] or 0) > 0
    -- Epoch 0 matches no entry. It stays 0 on a read-only server, where the UNLINK fails.
    epoch, sequence, groupSequence, watched = 0, 0, 0, false
    if not failed(try('UNLINK', STATE)) then
      epoch = microseconds
      call('HSET', STATE, 'epoch', epoch, 'server', server or '', 'sequence', 0, 'marked', 0)
      if inherited then call('HSET', STATE, 'inherited', 1) end
    end
  end
  if try('GET', VERSION) ~= version() then try('SET', VERSION, version()) end
end

local function reply(results)
  results[#results + 1] =
    version() .. struct.pack('>ddB', sequence, now, watched and 1 or 0) .. (problem or '')
  return results
end

local function nameOf(key)
  return key:sub(#BASE + 1)
end

local function cacheGroupOf(key)
  return '@' .. key:match('^:([^:]*)', #BASE + 1)
end

local invalidatedAt = {}

local function invalidatedAfter(group, position)
  local at = invalidatedAt[group]
  if not at then
    at = tonumber(field(group) or (group:sub(1, 1) == '#' and field('floor'))) or 0
    invalidatedAt[group] = at
  end
  return at > position
end

local function anyGroup(key, tags, test, argument)
  if test('*', argument) or test(cacheGroupOf(key), argument) then return true end
  for tag in tags:gmatch('#[^#]*') do
    if test(tag, argument) then return true end
  end
  return false
end

-- Whether the store, the key's cache and these tags have not been invalidated since a position.
local function isValid(key, tags, itsEpoch, itsSequence)
  return itsEpoch == epoch and itsSequence <= sequence
    and (itsSequence >= groupSequence or not anyGroup(key, tags, invalidatedAfter, itsSequence))
end
`;
