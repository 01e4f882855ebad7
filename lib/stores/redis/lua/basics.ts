/** When the key `/clock` expires, in milliseconds: in the year 2109. */
const CLOCK_END = 2 ** 42;

/** The keys and the time, and ways around what a hosted Redis or an ACL may forbid. */
export const BASICS = /* lua */ `
local call, try = redis.call, redis.pcall
local operation = ARGV[1]
local STATE, VERSION = KEYS[1], KEYS[#KEYS]
local ARCHIVE, WATCHED, CLOCK = KEYS[#KEYS - 3], KEYS[#KEYS - 2], KEYS[#KEYS - 1]
local BASE = STATE:sub(1, -#'/record' - 1)

local function failed(reply)
  return type(reply) == 'table' and reply.err ~= nil
end

-- The errors that the operation worked around, one on each line. The client logs them.
local problems = ''

local function report(problem)
  if not problems:find(problem, 1, true) then problems = problems .. problem .. '\\n' end
end

-- Makes the script's first write one that needs no memory. Redis then allows the later ones, so an
-- invalidation gets through when Redis is full.
local function overrideMemoryLimit()
  call('HDEL', STATE, '')
end

-- Deletes keys that may be large. Tells whether it could, which it cannot on a read-only server.
local function remove(...)
  if not failed(try('UNLINK', ...)) then return true end
  if failed(try('DEL', ...)) then return false end
  report('NOUNLINK')
  return true
end

-- Where scripts may not call TIME, a key with a known end tells Redis's time by what it has left.
local time = ARGV[5] ~= 'no TIME' and try('TIME')
local hasTime, microseconds = time and not failed(time)
if hasTime then
  microseconds = time[1] * 1000000 + time[2]
else
  if call('PTTL', CLOCK) < 0 then
    overrideMemoryLimit()
    call('SET', CLOCK, '', 'PXAT', '${CLOCK_END}')
  end
  microseconds = (${CLOCK_END} - call('PTTL', CLOCK)) * 1000
end
local now = microseconds / 1000
`;
