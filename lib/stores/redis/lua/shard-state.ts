/**
 * A shard's state is one hash, under the key `/record`, so Redis can only lose all of it at once.
 * Entries and leases are valid only in the epoch in which they were made: see restarts.ts.
 *
 *   epoch        when the state was created, in microseconds
 *   sequence     counts invalidations
 *   marked       the sequence at the latest invalidation of any group, or at the latest new mark
 *   *, @a, #b    the sequence at the latest invalidation of the whole store, of cache a and of tag b
 *   floor        the same for all the tags that have lost their own field, together
 *   stripe/…     the same for the keys of one stripe
 *   watched      set once a process with local copies has joined
 *
 * The other fields are described where they are used. The key `/stamp` holds the shard's version,
 * `epoch` and `marked`, so that one MGET can read it with the entries.
 *
 * Older releases run their own script on the same keys, so no field may change its meaning.
 */
export const SHARD_STATE = /* lua */ `
local head = try('HMGET', STATE, 'epoch', 'sequence', 'marked', 'floor', 'watched', 'marks')
local epoch, sequence, groupSequence = tonumber(head[1]), tonumber(head[2]), tonumber(head[3])
local floor, watched, marks = tonumber(head[4]) or 0, head[5], head[6]

local function field(name)
  return call('HGET', STATE, name)
end

local function version()
  return struct.pack('>dd', epoch, groupSequence)
end

local function reply(results)
  results[#results + 1] = version()
    .. struct.pack('>ddBB', sequence, now, watched and 1 or 0, hasTime and 1 or 0) .. problems
  return results
end

local function nameOf(key)
  return key:sub(#BASE + 1)
end
`;
