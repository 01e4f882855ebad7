import { TAG_HISTORY } from './invalidation.js';

/** A tag in the archive: six digits of its hash, and the sequence of its invalidation. */
const RECORD = '>c6d';
const RECORD_BYTES = 14;
/** With 4,096 buckets, hardly one fills up within 100,000 invalidations. */
const BUCKET_BYTES = 52 * RECORD_BYTES;

/**
 * The history of tags is bounded, and has two parts.
 *
 * The latest invalidations are in the shard state. Its fields `tags` and `tag/…` are a counter and
 * a ring of them. A tag that drops out of the ring loses its own field, and raises `floor`.
 *
 * That tag moves to the hash `/archive`, which only entries older than `floor` have to consult. A
 * read then gives such an entry the current sequence, so one that is being read never falls behind
 * the archive too.
 *
 *   from, to     the values of `floor` between which the archive has every tag
 *   000 … fff    the records of the tags whose hash begins so, newest first
 *
 * If Redis evicts the archive, or an older release raises `floor` without it, `to` does not match.
 * Every tag without a field then counts as invalidated at `floor`, and the archive starts again.
 */
export const TAG_ARCHIVE = /* lua */ `
local function archiveEnd()
  return struct.pack('>dd', epoch, floor)
end

local function placeInArchive(tag)
  local hash = redis.sha1hex(tag)
  return hash:sub(1, 3), hash:sub(4, 9)
end

-- The latest sequence at which a tag that has no field may have been invalidated.
local function archivedAt(tag)
  local bucket, id = placeInArchive(tag)
  local from, to, records = unpack(try('HMGET', ARCHIVE, 'from', 'to', bucket))
  if to ~= archiveEnd() then return floor end
  for offset = 1, #(records or ''), ${RECORD_BYTES} do
    local itsId, at = struct.unpack('${RECORD}', records, offset)
    -- The last record of a full bucket stands for those that no longer fit.
    if itsId == id or offset + ${RECORD_BYTES} > ${BUCKET_BYTES} then return at end
  end
  return tonumber(from)
end
`;

/** The part that only invalidations need. */
export const TAG_RING = /* lua */ `
local function fenceField(group)
  return 'open' .. group
end

-- Takes the lines that have dropped out of the ring, oldest first.
local function archive(lines)
  if try('HGET', ARCHIVE, 'to') ~= archiveEnd() then
    remove(ARCHIVE)
    call('HSET', ARCHIVE, 'from', floor)
  end
  local dropped = {}
  for _, line in ipairs(lines) do
    local at, tag = (line or ''):match('^(%d+)(.*)$')
    -- A tag that was invalidated again has a later line, and keeps its field.
    if tag and field(tag) == at then
      floor = tonumber(at)
      local bucket, id = placeInArchive(tag)
      local records = struct.pack('${RECORD}', id, floor) .. (call('HGET', ARCHIVE, bucket) or '')
      call('HSET', ARCHIVE, bucket, records:sub(1, ${BUCKET_BYTES}))
      push(dropped, tag, fenceField(tag))
    end
  end
  callWith(dropped, 'HDEL', STATE)
  call('HSET', STATE, 'floor', floor)
  call('HSET', ARCHIVE, 'to', archiveEnd())
end

-- A line is a sequence followed by a tag.
local function addToRing(lines)
  local count = call('HINCRBY', STATE, 'tags', #lines)
  local slots, changes = {}, {}
  for i, line in ipairs(lines) do
    slots[i] = string.format('tag/%d', (count - #lines + i) % ${TAG_HISTORY})
    push(changes, slots[i], line)
  end
  if count > ${TAG_HISTORY} then archive(callWith(slots, 'HMGET', STATE)) end
  callWith(changes, 'HSET', STATE)
end
`;
