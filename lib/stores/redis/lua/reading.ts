import { SEQUENCE } from '../entry-format.js';
import { START_BYTES } from './validity.js';

/**
 * All that a hit needs. The script returns here if no lease is wanted.
 *
 * A lookup says how many bytes its reply has room for, and has one letter for each key:
 *
 *   r  reads
 *   c  claims, unless the entry is fresh
 *   p  polls: the same, and leaves a stale entry out
 *   f  claims in any case
 *
 * For each key it returns the entry, or 0 if there is none. For an entry that has no room it returns
 * the size and claims nothing, and the client asks again.
 */
export const READING = /* lua */ `
local room, found, toClaim, withheld

-- Returns the whole entry if the reply has room for it, and otherwise nothing and its size.
local function admit(key, start)
  local size = #start == ${START_BYTES} and call('STRLEN', key) or #start
  if size > room then return nil, size end
  room = room - size
  return size > #start and call('GET', key) or start
end

if operation == 'lookup' then
  local bytes, intents = ARGV[4]:match('^(%d+)(.*)$')
  room, found, toClaim, withheld = tonumber(bytes), {}, {}, {}
  local old = {}
  for i = 1, #intents do
    local key, intent = KEYS[i + 1], intents:sub(i, i)
    local start = startOf(key)
    local state, _, isOld = freshnessOf(key, start)
    if isOld then old[#old + 1] = key end

    local entry, size
    if state == 'stale' and intent == 'p' then
      withheld[i] = start
    elseif state then
      entry, size = admit(key, start)
    end
    found[i] = entry or size or 0
    if not size and (intent == 'f' or (intent ~= 'r' and state ~= 'fresh')) then
      toClaim[#toClaim + 1] = i
    end
  end

  -- An entry that is valid now may as well have been stored now: see tag-history.ts. That takes no
  -- memory, so it goes on when Redis is full, but a lease must still be refused there.
  if #old > 0 and #toClaim == 0 then pcall(overrideMemoryLimit) end
  for _, key in ipairs(old) do try('SETRANGE', key, ${SEQUENCE}, struct.pack('>d', sequence)) end
  if #toClaim == 0 then return reply(found) end
end
`;
