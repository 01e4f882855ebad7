/** More invalidations than a restart can lose of a shard that is too young to be judged by age. */
const SKIPPED = 10_000_000;

/**
 * A server that has restarted or taken over may lack invalidations that were acknowledged. So it
 * gets a new epoch, in which no older entry is valid, and so does a server that has lost the state.
 * The script looks for such a server when it is given a `Verification`.
 *
 *   server       the run id of the server that the state belongs to, or what stands in for it
 *   inherited    set if local copies may still rely on a state that was lost
 *   resumed      when `keepOnRestart` last kept the state for a new server
 */
export const RESTARTS = /* lua */ `
local intact = epoch and sequence and groupSequence
if not intact or ARGV[2] ~= '' then
  local known = ARGV[2] ~= '' and cjson.decode(ARGV[2]) or {}
  local info = try('INFO', 'server')
  local runId = not failed(info) and info:match('run_id:(%x+)')
  if not (runId or known.keepOnRestart) then report('NOINFO') end
  local server = runId or known.newServer

  local function mayHaveMembers()
    return watched or call('EXISTS', WATCHED) == 1 or (try('PUBSUB', 'NUMSUB', BASE)[2] or 0) > 0
  end

  local function startEpoch()
    local inherited = mayHaveMembers()
    if not remove(STATE, ARCHIVE) then return false end
    epoch = math.max(microseconds, (epoch or 0) + 1)
    sequence, groupSequence, floor, watched, marks = 0, 0, 0, false, false
    call('HSET', STATE, 'epoch', epoch, 'server', server or '', 'sequence', 0, 'marked', 0)
    if inherited then call('HSET', STATE, 'inherited', 1) end
    return true
  end

  -- The counters may have gone back, and processes remember the numbers that were lost. If new
  -- invalidations used those again, the processes would take them for old ones. So the counters
  -- skip to where 100,000 invalidations a second would have brought them.
  local function resumeEpoch()
    if not pcall(overrideMemoryLimit) then return false end
    local logged = tonumber(field('logged')) or 0
    sequence = math.max(sequence, logged, math.floor((microseconds - epoch) / 10)) + ${SKIPPED}
    groupSequence = sequence
    call('HSET', STATE, 'server', server or '', 'resumed', now,
      'sequence', sequence, 'marked', sequence, 'logged', sequence)
    if mayHaveMembers() then call('HSET', STATE, 'inherited', 1) end
    return true
  end

  local wentBack = intact and known.epoch == epoch and known.sequence > sequence
  if not intact or wentBack or (server and server ~= field('server')) then
    local recover = intact and known.keepOnRestart and resumeEpoch or startEpoch
    -- On a read-only server both fail. Epoch 0 matches no entry.
    if not recover() then epoch, sequence, groupSequence, watched = 0, 0, 0, false end
  end
  if try('GET', VERSION) ~= version() then try('SET', VERSION, version()) end
end
`;
